package rows

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"
)

// Seen is the rows of a set that a solution was trained on.
type Seen struct {
	Count int
	// Others is the rest of the set. It is nil if Count is only an estimate, as for a solution of very many rows.
	Others *Set
}

// Find recognises the training rows in a set, in any order and among any others.
func (m *Memory) Find(ctx context.Context, s *Set, layout Layout) (Seen, error) {
	seen, inRuns, err := m.findInOrder(ctx, s, layout)
	if err != nil || seen.Others == nil || inRuns > 0 && inRuns == seen.Count {
		return seen, err
	}
	// Single values can agree by chance, and runs cannot. Rows that were sorted in another way may form those again by their dates.
	dated := s.InTimeOrder()
	if dated == s {
		return seen, nil
	}
	byDates, inDatedRuns, err := m.findInOrder(ctx, dated, layout)
	if err != nil || inDatedRuns <= inRuns {
		return seen, err
	}
	return Seen{Count: byDates.Count, Others: s.Within(byDates.Others)}, nil
}

// findInOrder also returns how many of the rows were recognised as parts of runs.
func (m *Memory) findInOrder(ctx context.Context, s *Set, layout Layout) (_ Seen, inRuns int, _ error) {
	var hashes []uint64
	_, err := s.hashRows(ctx, layout, func(hash uint64) {
		if m.keeps(hash) {
			hashes = append(hashes, hash)
		}
	})
	if err != nil {
		return Seen{}, 0, err
	}
	search := newSearch(m.keys, hashes, m.coincidence.exact)
	count := search.run()
	if count < len(hashes) {
		coarse := newSearch(withoutExactBits(m.keys), withoutExactBits(hashes), m.coincidence.coarse)
		if more := coarse.run(); more > count {
			search, count = coarse, more
		}
	}
	if m.step > 1 {
		return Seen{Count: min(count*int(m.step), s.Len())}, 0, nil
	}
	return Seen{Count: count, Others: s.Where(func(position int) bool { return !search.seen[position] })}, search.inRuns, nil
}

func withoutExactBits(keys []uint64) []uint64 {
	coarse := make([]uint64, len(keys))
	for i, key := range keys {
		coarse[i] = key &^ (exactMask &^ trained)
	}
	return coarse
}

// A search marks which of some hashes are those of training rows.
type search struct {
	keys        []uint64
	coincidence float64
	hashes      []uint64
	seen        []bool
	inRuns      int // of the rows that are seen
	// counts has, for each remembered hash, its rows and those of them that were trained on.
	counts map[uint64]count
}

type count struct{ all, trained int }

// falseAlarms is the most share of unrelated sets in which any row is taken for a training row.
const falseAlarms = 1e-3

func newSearch(keys, hashes []uint64, coincidence float64) *search {
	s := &search{keys: keys, coincidence: coincidence, hashes: hashes, seen: make([]bool, len(hashes)), counts: map[uint64]count{}}
	for _, key := range keys {
		own := s.counts[key&^trained]
		own.all++
		own.trained += int(key & trained)
		s.counts[key&^trained] = own
	}
	return s
}

// run returns the number of rows that it has marked.
func (s *search) run() int {
	s.matchRuns()
	s.reverse()
	s.matchRuns()
	s.reverse()
	s.inRuns = s.marked()
	if s.isDrawnFromMemory() {
		s.matchAll()
	} else {
		s.matchValues()
	}
	return s.marked()
}

func (s *search) marked() (marked int) {
	for _, seen := range s.seen {
		if seen {
			marked++
		}
	}
	return marked
}

// isDrawnFromMemory reports whether rounded values that no run explains have far fewer new ones among them than other rows would.
// A new row has a new value about as often as a remembered row is the only one of its value (Good 1953).
func (s *search) isDrawnFromMemory() bool {
	const fewer = 4
	once, novel := 0.0, 0.0
	for _, own := range s.counts {
		if own.all == 1 {
			once++
		}
	}
	for _, hash := range s.hashes {
		if s.counts[hash].all == 0 {
			novel++
		}
	}
	expected := float64(len(s.hashes)) * (once - 3*math.Sqrt(once)) / float64(len(s.keys))
	rounded := s.coincidence*float64(len(s.keys)) > falseAlarms
	if !rounded || !(novel*fewer < expected) || slices.Contains(s.seen, true) {
		return false
	}
	return 1-poissonTail(int(novel)+1, expected) < falseAlarms
}

// matchAll marks each value as often as it was trained on.
func (s *search) matchAll() {
	used := map[uint64]int{}
	for i, hash := range s.hashes {
		used[hash]++
		s.seen[i] = used[hash] <= s.counts[hash].trained
	}
}

func (s *search) reverse() {
	slices.Reverse(s.hashes)
	slices.Reverse(s.seen)
}

// surprise is the negative logarithm of the chance that an unrelated row has a remembered hash.
func (s *search) surprise(hash uint64) float64 {
	return -math.Log(max(float64(s.counts[hash].all)/float64(len(s.keys)), s.coincidence))
}

// matchRuns finds stretches of remembered rows that are too long to be there by chance.
func (s *search) matchRuns() {
	const base = 0x9e3779b97f4a7c15 // of the hash of a run
	if len(s.keys) == 0 || len(s.hashes) == 0 {
		return
	}
	needed := math.Log(float64(len(s.keys)) * float64(len(s.hashes)) / falseAlarms)
	mean := 0.0
	for _, key := range s.keys {
		mean += s.surprise(key&^trained) / float64(len(s.keys))
	}
	const longest = 200
	length := int(min(math.Ceil(needed/mean), longest))
	runOf := func(keys []uint64) (run uint64) {
		for _, key := range keys[:length] {
			run = run*base + key&^trained
		}
		return run
	}
	starts := map[uint64]int{}
	for from := len(s.keys) - length; from >= 0; from-- {
		starts[runOf(s.keys[from:])] = from
	}
	for at := 0; at+length <= len(s.hashes); at++ {
		if s.counts[s.hashes[at]].all == 0 {
			continue
		}
		if from, found := starts[runOf(s.hashes[at:])]; found {
			at = max(at, s.follow(at, from-at, needed)-length)
		}
	}
}

// follow extends a run both ways from a position, marks it if it is surprising enough, and returns where it ends.
func (s *search) follow(at, offset int, needed float64) (end int) {
	matches := func(i int) bool {
		inside := i >= 0 && i < len(s.hashes) && i+offset >= 0 && i+offset < len(s.keys)
		return inside && s.hashes[i] == s.keys[i+offset]&^trained
	}
	start := at
	for matches(start - 1) {
		start--
	}
	surprise := 0.0
	for end = start; matches(end); end++ {
		if end == start || s.hashes[end] != s.hashes[end-1] { // a value that stays is dependence, and no evidence
			surprise += s.surprise(s.hashes[end])
		}
	}
	whole := end-start == len(s.keys) && end-start == len(s.hashes)
	for i := start; i < end && (surprise >= needed || whole); i++ {
		s.seen[i] = s.seen[i] || s.keys[i+offset]&trained != 0
	}
	return end
}

// matchValues takes the rows that are left one by one, if more of them equal training rows than chance explains.
// Only rare values can show that. Rows of a common value, such as a dry day's, are then marked in the same proportion.
func (s *search) matchValues() {
	usual, chance := s.rarity()
	var matched, common []int
	rare := 0
	for i, hash := range s.hashes {
		switch own := s.counts[hash]; {
		case s.seen[i]:
		case own.all > usual:
			common = append(common, i)
		case own.trained > 0:
			matched = append(matched, i)
			rare++
		default:
			rare++
		}
	}
	if !s.isShuffled() && (len(matched) == 0 || poissonTail(len(matched), chance*float64(rare)) > falseAlarms) {
		return
	}
	for _, i := range matched {
		s.seen[i] = true
	}
	share := s.trainedShare()
	if rare > 0 {
		share = float64(len(matched)) / float64(rare)
	}
	for k, i := range common {
		s.seen[i] = math.Round(float64(k+1)*share) > math.Round(float64(k)*share)
	}
}

// rarity returns the most rows that a rare value has, and the chance that an unrelated row equals a rare training row.
func (s *search) rarity() (usual int, chance float64) {
	var once, twice, trainedValues int
	for _, own := range s.counts {
		trainedValues += min(own.trained, 1)
		if own.all == 1 {
			once++
		} else if own.all == 2 {
			twice++
		}
	}
	chance = s.coincidence * float64(trainedValues)
	const negligible, mostCopies = 1e-4, 10
	if chance < negligible && len(s.counts)*mostCopies > len(s.keys) { // such fine values repeat only as copies
		return max(2*len(s.keys)/len(s.counts), 2), chance
	}
	// A new row is as likely to have a value that came once as a row is to be one of a pair (Good 1953).
	pairs := float64(twice) + 2*math.Sqrt(float64(twice))
	return 1, min(max(chance, 2*pairs/float64(max(2*twice+once, 1))), 1)
}

// isShuffled reports whether the hashes are all the remembered ones in another order, and have too many values for that to be chance.
func (s *search) isShuffled() bool {
	const leastValues = 5
	if len(s.hashes) != len(s.keys) || len(s.counts) < leastValues || slices.Contains(s.seen, true) {
		return false
	}
	return slices.EqualFunc(slices.Sorted(slices.Values(s.hashes)), slices.Sorted(slices.Values(s.keys)), func(hash, key uint64) bool {
		return hash == key&^trained
	})
}

func (s *search) trainedShare() float64 {
	rows := 0
	for _, own := range s.counts {
		rows += own.trained
	}
	return float64(rows) / float64(len(s.keys))
}

// poissonTail is the chance of k events or more, where so many are expected.
func poissonTail(k int, expected float64) float64 { return mathext.GammaIncReg(float64(k), expected) }
