"""Write the file behind `sample_ersst`: ERSST and Niño 3.4 for 1980 to 2016.

    python scripts/make_sample_ersst.py ersst_v3b_4deg_1960_2016.nc nina34.anom.data

The first file is NOAA's ERSST v3b, as the tutorial data of Pangeo hold it, cut to every second
latitude and longitude. The second is the monthly index of that name from NOAA PSL.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import scieof_xr as sx

OUTPUT = Path(__file__).parents[1] / "scieof_xr" / "_readers" / "ersst.nc"
ATTRIBUTES = {
    "sst": {
        "long_name": "sea-surface temperature",
        "standard_name": "sea_surface_temperature",
        "units": "degC",
        "source": "NOAA ERSST v3b (Smith et al. 2008), every second cell, rounded to 0.01 degC",
    },
    "nino34": {
        "long_name": "Niño 3.4 index",
        "units": "degC",
        "source": "NOAA CPC, from ERSST v5, as distributed by NOAA PSL (nina34.anom.data)",
    },
    "time": {"standard_name": "time"},
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
}


def write_sample(ersst: Path, nino34: Path) -> None:
    """Cut both records to the sample's years, label them, and write them packed."""
    sample = xr.load_dataset(ersst)[["sst"]].sel(time=slice("1980", "2016")).drop_encoding()
    sample["nino34"] = sx.read_index(nino34, onto=sample["time"])
    for name, attrs in ATTRIBUTES.items():
        sample[name].attrs = attrs
    sample.attrs = {
        "title": "Monthly sea-surface temperature and the Niño 3.4 index, 1980 to 2016",
        "institution": "US National Oceanic and Atmospheric Administration (NOAA)",
        "license": "Public domain",
        "Conventions": "CF-1.8",
    }
    # Both sources have two decimals, so 16-bit integers lose nothing.
    packed = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": np.int16(-32768)}
    compressed = {"zlib": True, "shuffle": True, "complevel": 9, "chunksizes": sample["sst"].shape}
    encoding = {
        "sst": packed | compressed,
        "nino34": packed,
        "time": {"dtype": "int32", "units": "days since 1980-01-01", "calendar": "standard"},
        "lat": {"_FillValue": None},
        "lon": {"_FillValue": None},
    }
    sample.to_netcdf(OUTPUT, engine="netcdf4", encoding=encoding)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ersst", type=Path)
    parser.add_argument("nino34", type=Path)
    arguments = parser.parse_args()
    write_sample(arguments.ersst, arguments.nino34)
