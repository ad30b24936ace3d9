"""Files for other programs: netCDF, CSV, Level-0 and frames."""
