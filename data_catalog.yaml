# The MERRA-2 collections of the paper, as local files in or below the folder MERRA2_ROOT.
# Unset, it means ./merra2: an empty root would search the whole file system.
# The entries are fixed because intake-xarray 2.0 ignores parameters given at call time.
# The patterns end in [c4] to match .nc and .nc4 files but not their .xml companions.
description: MERRA-2 version 5.12.4 (NASA GMAO)
metadata:
  version: 1
sources:
  slv:
    description: "M2T1NXSLV: hourly single-level diagnostics (T2M, QV2M, U10M, V10M)"
    driver: netcdf
    args:
      urlpath: "{{ env(MERRA2_ROOT) or 'merra2' }}/**/*tavg1_2d_slv_Nx*[c4]"
      xarray_kwargs: &options
        # Without an engine, intake-xarray picks SciPy's, which cannot read netCDF-4.
        engine: netcdf4
        # Lets ** search subfolders.
        open_local: true
        combine: by_coords
        data_vars: minimal
        coords: minimal
        compat: equals
        join: exact
        chunks: {time: 24, lat: -1, lon: -1}

  flx:
    description: "M2T1NXFLX: hourly surface fluxes (PBLH, PRECTOTCORR)"
    driver: netcdf
    args:
      urlpath: "{{ env(MERRA2_ROOT) or 'merra2' }}/**/*tavg1_2d_flx_Nx*[c4]"
      xarray_kwargs: *options

  rad:
    description: "M2T1NXRAD: hourly radiation (SWGDN, CLDTOT)"
    driver: netcdf
    args:
      urlpath: "{{ env(MERRA2_ROOT) or 'merra2' }}/**/*tavg1_2d_rad_Nx*[c4]"
      xarray_kwargs: *options

  constants:
    description: "M2C0NXASM: constants (PHIS, SGH, FRLAND, FROCEAN)"
    driver: netcdf
    args:
      urlpath: "{{ env(MERRA2_ROOT) or 'merra2' }}/**/*const_2d_asm_Nx*[c4]"
      xarray_kwargs: *options
