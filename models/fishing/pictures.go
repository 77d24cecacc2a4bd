package fishing

import (
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
)

// Stock returns the stock of scenario i before each step, and at the end.
func (m *Model) Stock(u []float64, b solver.Block, i int) []float64 {
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	s.load(b, i, nil, m.dt)
	growPath(s.state, s.path, u[:m.config.Steps], m.dt, s.path)
	var stock []float64
	for t := range m.config.Steps {
		stock = append(stock, s.path[t*group])
	}
	return append(stock, s.row(rowStock)[0])
}

// Pictures shows the fishing rate and the stock's paths.
func (m *Model) Pictures(u []float64, b solver.Block) []picture.Figure {
	times := make([]float64, len(u)+1)
	for t := range times {
		times[t] = float64(t) * m.dt
	}
	time := picture.Axis{Label: "time"}
	rate := picture.Figure{Title: "Fishing rate", X: time, Y: picture.Axis{Label: "u (share of the stock per unit of time)"},
		Series: []picture.Series{{X: times[:len(u)], Y: u}}}
	stock := picture.Figure{Title: "Stock", Caption: "Each line is a scenario. The target applies at the end only.", X: time, Y: picture.Axis{Label: "stock"}}
	for i := range min(b.Len, 40) {
		path := picture.Series{Name: "reaches the target", Tone: picture.Good, Faint: true, X: times, Y: m.Stock(u, b, i)}
		if path.Y[len(u)] < m.config.Target {
			path.Name, path.Tone = "falls short", picture.Bad
		}
		stock.Series = append(stock.Series, path)
	}
	stock.Series = append(stock.Series, picture.Series{Name: "target", Kind: picture.Horizontal, Y: []float64{m.config.Target}})
	return []picture.Figure{rate, stock}
}
