"""The paper's three competitors: Standard EOF, MESA Air and universal kriging."""
