// Package study tells how decisions hold on scenarios that they were not chosen on.
//
// [Run] is the whole job: sample, solve, validate and, if asked, certify.
// [Solve] and [Validate] are its parts. A [Study] repeats them over sample sizes,
// risks or minibatches, as independent tasks that can be resumed or shared among
// machines. Results print as tables, in a terminal and in a notebook; package
// report adds the charts.
package study
