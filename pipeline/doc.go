// Package pipeline puts scenarios into files and gives them back by memory map.
//
// [Sample] writes Arrow or Parquet with a [Manifest], from which [Regenerate]
// rebuilds the same values on any machine. [Open] maps an Arrow file as it lies,
// and converts anything else once, into a cache. It knows no model by name: a
// model takes part by being a [Sampler].
package pipeline
