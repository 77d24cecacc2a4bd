package smooth

import "github.com/chancery-opt/chancery/internal/scenario"

// rivals are the further starts on the first sample. They seldom find anything, and small samples leave
// cores idle. So the first start's optimum goes on to larger samples meanwhile, and is called back if they do.
type rivals struct {
	first         *candidate // as it was on the first sample
	sample, probe *scenario.Rows
	wait          func() error
	found         func() []*candidate
}

// mostRowsAhead is the largest sample that is worth the risk of being solved in vain.
const mostRowsAhead = 25_000

// startRivals returns the candidate that goes on.
func (s *search) startRivals(starts [][]float64, first *candidate, sample, probe *scenario.Rows) []*candidate {
	descend, found := s.descents(starts, first, sample, probe)
	ahead := *first
	ahead.search = first.search.Clone()
	s.rivals = &rivals{first, sample, probe, s.e.Begin(len(starts), descend), found}
	return []*candidate{&ahead}
}

// stopRivals waits for any that are left, as they read the scenarios.
func (s *search) stopRivals() {
	if s.rivals != nil {
		_ = s.rivals.wait() // the search has an error of its own
	}
}

// judgeRivals returns the candidates of the first sample to go back to, or nil if the first start was as good as any.
func (s *search) judgeRivals() ([]*candidate, error) {
	const sameOptimum = 0.5 // sampling errors, within which two descents to one optimum end
	r, current := s.rivals, s.best.Current
	s.rivals = nil
	if err := r.wait(); err != nil {
		return nil, err
	}
	kept, err := s.shortlist(append([]*candidate{r.first}, r.found()...))
	if err != nil {
		return nil, err
	}
	best := kept[0]
	other := len(kept) > 1 || best.scales.Far != nil || !(r.first.score-best.score <= sameOptimum*r.first.noise)
	if !other && best != r.first {
		if other, err = r.first.ridgeBefore(best); err != nil {
			return nil, err
		}
	}
	if other {
		return s.exploreFar(kept, r.sample, r.probe)
	}
	s.best.Current = current
	return nil, nil
}
