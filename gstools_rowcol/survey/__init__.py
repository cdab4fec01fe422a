"""Tools that prepare samples: declustering, normal scores and GSLIB's angles."""
