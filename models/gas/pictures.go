package gas

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
)

// labelledNodes is how many labels fit a chart.
const labelledNodes = 24

// Pictures shows the tree with its pressure bounds.
func (m *Model) Pictures(pmax []float64, _ solver.Block) []picture.Figure {
	depth, place := make([]float64, len(m.nodes)), make([]float64, len(m.nodes))
	leaves := 0.0
	var arrange func(i int)
	arrange = func(i int) {
		for _, child := range m.children[i] {
			depth[child] = depth[i] + 1
			arrange(child)
			place[i] += place[child] / float64(len(m.children[i]))
		}
		if len(m.children[i]) == 0 {
			place[i], leaves = leaves, leaves+1
		}
	}
	arrange(m.downward[0])

	distance := picture.Axis{Label: "pipes from the entry"}
	tree := picture.Figure{Title: "The network and its pressure bounds", Caption: "Pressures are in the unit of pmin.", X: distance, Y: picture.Axis{Hidden: true, Reversed: true}}
	profile := picture.Figure{Title: "Pressure bounds along the pipes", X: distance, Y: picture.Axis{Label: "pmax (unit of pmin)"}}
	for _, i := range m.downward[1:] {
		p := m.parent[i]
		tree.Series = append(tree.Series, picture.Series{Tone: picture.Neutral, Faint: true, X: []float64{depth[p], depth[p], depth[i]}, Y: []float64{place[p], place[i], place[i]}})
		profile.Series = append(profile.Series, picture.Series{Tone: picture.Neutral, Faint: true, X: []float64{depth[p], depth[i]}, Y: []float64{pmax[p], pmax[i]}})
	}
	nodes := picture.Series{Kind: picture.Points, X: depth, Y: place, Labels: make([]string, len(m.nodes))}
	for i, node := range m.nodes {
		nodes.Labels[i] = fmt.Sprintf("%s: %.4g", node.Name, pmax[i])
	}
	if len(m.nodes) > labelledNodes {
		nodes.Labels, nodes.Faint = nil, true
		tree.Title, tree.Caption = "The network", fmt.Sprintf("Its %d nodes have bounds from %.4g to %.4g.", len(m.nodes), slices.Min(pmax), slices.Max(pmax))
	}
	tree.Series = append(tree.Series, nodes)
	profile.Series = append(profile.Series, picture.Series{Kind: picture.Points, X: depth, Y: pmax})
	if len(m.nodes) <= labelledNodes {
		return []picture.Figure{tree}
	}
	return []picture.Figure{tree, profile}
}
