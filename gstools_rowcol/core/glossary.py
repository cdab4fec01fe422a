"""The arguments that several public methods share, each as "type: meaning"."""

GLOSSARY = {
    # Where to sample.
    "pos": "list of arrays, DataArray or Dataset, optional: The axes of a grid, a "
    "template, or points (dim, n), as `mesh_type` says. The default is the positions "
    "of the last call.",
    "grid": "list of arrays, DataArray or Dataset, optional: One array for each axis, "
    "or a template whose dims and coordinates the result gets. The default is the "
    "positions of the last call.",
    "scattered": "list of arrays or GeoSeries, optional: The points (dim, n). One "
    "with a missing coordinate gets NaN. The default is the positions of the last "
    "call.",
    "mesh_type": '{"unstructured", "structured"}: Whether `pos` is points or a grid.',
    "axes": "tuple of str, optional: The template's dims for the model's axes, where "
    "they cannot be matched by name.",
    "radii": "array: Distances >= 0 from the centre, in any spacing.",
    "angles": "int or array: A count of even angles round the circle, or angles in "
    "radians, anticlockwise from +x.",
    "center": "(float, float): The centre of the circles.",
    "mesh": "object: A meshio, PyVista or ogs5py mesh, or a grid of flopy or xugrid.",
    "points": '{"centroids", "points"}: Whether to sample the cells or the nodes.',
    "direction": "str or list of int: The coordinates of the mesh to use, such as "
    '"xz".',
    "name": "str: The name to store the result under.",
    # How to sample.
    "seed": "int, SeedSequence, numpy Generator or None: NaN keeps the last seed, and "
    "None takes a random one.",
    "realizations": "int or range, optional: The members of an ensemble, along a "
    'first dim "realization".',
    "mask": "DataArray or array, optional: The result is missing where it is False, "
    "0, NaN, or MODFLOW's -1.",
    "point_volumes": "float or array: The sizes of elements, for GSTools' "
    "`upscaling`. That is a rough rule, and no mean over them.",
    "post_process": "bool: Whether to apply the mean, the normalizer and the trend.",
    "store": "bool or str: Whether to keep the result in the field, or under what "
    "name.",
    "krige_store": "bool, str or list: Like `store`, for the kriged field and its "
    "variance, which are computed when they are first used.",
    "ext_drift": "array or DataArray, or a list of them: The external drift on the "
    "mesh.",
    "chunk_size": "int, optional: Ignored, since kriging goes in small tiles.",
    "own_options": ": For a kriging class with a ``__call__`` of its own.",
    "chunks": 'dict, int, "auto" or False, optional: Makes the result lazy, on dask. '
    "The default is the chunks of a template, and False ignores those.",
    "dtype": '{"float64", "float32"}, optional: The type of the result, for this call '
    "alone.",
    "workers": "int, optional: The number of threads, for this call alone.",
    "progress": "bool, optional: Whether long work shows a bar, for this call alone.",
    "generator": 'str or Generator subclass: "auto" takes the fastest exact one.',
    "generator_kwargs": ": The generator's options, such as ``seed`` and ``tol``.",
    "tol": "float, optional: The most by which the kriging variance may err, as a "
    "share of the sill. The default is 1e-4, or 1e-3 for over 30,000 data.",
    # Data.
    "cond_pos": "list of arrays, GeoSeries, GeoDataFrame or DataArray: The points "
    "(dim, n). Rows with a NaN are dropped. The datum of a line or a polygon is the "
    "mean over it. A DataArray alone gives its finite entries.",
    "cond_val": "array, optional: The values, in the field's own units.",
    "cond_err": '"nugget", float or array: The variance of the errors of measurement.',
    "exact": "bool: Whether a field with a nugget passes through the data. If not, "
    "the nugget counts as their error, as in GSTools.",
    "unbiased": "bool: Whether the mean is off by an unknown constant, as in ordinary "
    "kriging.",
    "lower": "float or array, optional: A lower bound, used where the value is NaN.",
    "upper": "float or array, optional: An upper bound, used where the value is NaN, "
    "such as a detection limit.",
    "support": 'sequence or "cell", optional: Makes the data means over boxes about '
    'the points, with one side for each axis, each a number or an array. "cell" makes '
    "each entry of a DataArray the mean of the mesh's nodes in its cell.",
    "drift": "str, callable, DataArray or a list of them, optional: Terms of the mean "
    'whose coefficients are unknown: "linear", "quadratic", functions of the '
    "coordinates, and rasters. A drift implies `unbiased`.",
    # Stored fields.
    "field": "str: The name of a stored field.",
    "field_select": "str: The name of a stored field.",
    "fieldname": "str: The name of the field in the VTK data.",
    "process": "bool: Whether to work on the field less its mean, normalizer and "
    "trend.",
    "fig": "Figure, optional: The figure to draw in.",
    "ax": "Axes, optional: The axes to draw in.",
    "facies": "DataArray: A result of `SequentialIndicator`.",
    # Models.
    "kwargs": ": Keywords for the class, such as ``var`` and ``nugget``.",
    "shift": "float: The shear d in (x - d y)^2. It is any real number.",
    "angle": "float, optional: The angle of the long axis, in radians, from which q "
    "follows. Without it, q is 1.",
    "sigma": "float: The scale of the white noise.",
}
