from scieof_xr import _cli


def run(line):
    return _cli.main(line.split())


def refused(capsys, line, status=1):
    assert run(line) == status
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith("scieof: error: ")
    return message
