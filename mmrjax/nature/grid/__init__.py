"""Nature's searches on a grid."""
