"""The products by name. Their code is imported only when they are wanted."""

PRODUCTS = {
    "map": "maps:write_map",
    "pictures": "pictures:write",
    "geotiff": "maps:write_geotiff",
    "chlorophyll": "chlorophyll_map:write",
    "swath": "swath_file:write",
    "level0": "exports:write_level0",
    "satpy": "exports:write_for_satpy",
    "tip": "exports:write_tip",
    "telemetry": "tables:write",
    # Last, because it shows the others.
    "report": "page:write",
}
