// Package groups picks, from a family of chance constraints, the few that a reader needs to see.
package groups

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A Group is the constraints that each = true makes, or one constraint by itself.
type Group struct {
	Name    string // "" for a constraint by itself
	Members []int  // the one that uses most of its risk first
	Binding int    // so many of the first members
}

// bindingShare of its risk is used by a constraint that binds. Ties can leave some failures unspent.
const bindingShare = 0.9

// mostShown of a group fit on a screen.
const mostShown = 12

// Of groups the constraints, in their order. Each list counts them all, on other scenarios; an empty one is passed over.
func Of(lists ...[]solver.Count) (groups []Group) {
	lists = slices.DeleteFunc(lists, func(counts []solver.Count) bool { return len(counts) == 0 })
	if len(lists) == 0 {
		return nil
	}
	used, binds := make([]float64, len(lists[0])), make([]bool, len(lists[0]))
	for _, counts := range lists {
		for c, count := range counts[:min(len(counts), len(used))] {
			used[c] = max(used[c], count.Rate/count.Risk)
			binds[c] = binds[c] || count.Failures > 0 && float64(count.Failures) >= math.Floor(bindingShare*float64(solver.Allowed(count.Risk, count.Scenarios)))
		}
	}
	place := map[string]int{}
	for c, count := range lists[0] {
		at, ok := place[count.Group]
		if !ok || count.Group == "" {
			at, place[count.Group], groups = len(groups), len(groups), append(groups, Group{Name: count.Group})
		}
		if groups[at].Members = append(groups[at].Members, c); binds[c] {
			groups[at].Binding++
		}
	}
	for _, g := range groups {
		slices.SortStableFunc(g.Members, func(a, b int) int {
			if binds[a] && !binds[b] {
				return -1
			}
			if binds[b] && !binds[a] {
				return 1
			}
			return cmp.Compare(used[b], used[a])
		})
	}
	return groups
}

// Shown are the members that bind, or else the first.
func (g Group) Shown() []int { return g.Members[:min(max(g.Binding, 1), mostShown)] }

// Shown joins those of all groups.
func Shown(groups []Group) (constraints []int) {
	for _, g := range groups {
		constraints = append(constraints, g.Shown()...)
	}
	return constraints
}
