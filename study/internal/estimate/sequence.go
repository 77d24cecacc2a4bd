package estimate

import "math"

// logLikelihood is that of so many failures and other rows, at a failure level.
func logLikelihood(failures, others, level float64) (sum float64) {
	if failures > 0 {
		sum += failures * math.Log(level)
	}
	if others > 0 {
		sum += others * math.Log1p(-level)
	}
	return sum
}

func bestLikelihood(failures, others float64) float64 {
	return logLikelihood(failures, others, failures/(failures+others))
}

// ratioTest is the p-value of a gain in log-likelihood from one more parameter.
func ratioTest(gain float64) float64 { return math.Erfc(math.Sqrt(max(gain, 0))) }

// Kupiec is the p-value of the test that rows fail as often as the risk, and no more or less (Kupiec 1995).
func Kupiec(failed []bool, risk float64) float64 {
	var failures, others float64
	for _, own := range failed {
		if own {
			failures++
		} else {
			others++
		}
	}
	return ratioTest(bestLikelihood(failures, others) - logLikelihood(failures, others, risk))
}

// Christoffersen is the p-value of the test that a row's failing does not depend on whether the one before failed (Christoffersen 1998).
func Christoffersen(failed []bool) float64 {
	var afterFailure, afterOther struct{ failures, others float64 }
	for i := 1; i < len(failed); i++ {
		counts := &afterOther
		if failed[i-1] {
			counts = &afterFailure
		}
		if failed[i] {
			counts.failures++
		} else {
			counts.others++
		}
	}
	apart := bestLikelihood(afterFailure.failures, afterFailure.others) + bestLikelihood(afterOther.failures, afterOther.others)
	together := bestLikelihood(afterFailure.failures+afterOther.failures, afterFailure.others+afterOther.others)
	return ratioTest(apart - together)
}
