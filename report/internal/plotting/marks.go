package plotting

import (
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/chancery-opt/chancery/models/picture"
)

// The palette is Okabe and Ito's, which colour-blind readers can tell apart.
var (
	palette = []color.NRGBA{{0x00, 0x72, 0xb2, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x33, 0x33, 0x33, 0xff}}
	tones   = map[picture.Tone]color.NRGBA{picture.Good: palette[0], picture.Bad: palette[5], picture.Neutral: {0x55, 0x5d, 0x66, 0xff}}
)

// Once the colours are used up, lines get dashes, points other shapes, and bars lighter shades.
var (
	dashes = [][]vg.Length{nil, {5, 2}, {1.2, 2}, {6, 2, 1.2, 2}}
	shapes = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.PyramidGlyph{}, draw.BoxGlyph{}, draw.CrossGlyph{}}
	shades = []uint8{0xff, 0x80, 0x48, 0x28}
)

// marks is a plot.Plotter of all the series of a figure.
type marks struct {
	picture.Figure
	colours []color.NRGBA
	// rounds counts how often the palette was used up before each series.
	rounds []int
	// slots has each series's place among the bars that stand side by side, of which there are so many.
	slots   []int
	abreast int
}

func newMarks(figure picture.Figure) marks {
	figure.Series = slices.Clone(figure.Series)
	for i := range figure.Series {
		index(&figure.Series[i], &figure.X)
	}
	m, byName := marks{Figure: figure}, map[string]int{}
	m.placeBars()
	for i, s := range figure.Series {
		if s.Name == "" && m.abreast > 1 {
			s.Name = fmt.Sprint(i) // for a colour of its own
		}
		colour, known := tones[s.Tone]
		round := 0
		if isRule(s) && !known {
			colour = ink
		} else if !known {
			if _, named := byName[s.Name]; !named {
				byName[s.Name] = len(byName)
			}
			colour, round = palette[byName[s.Name]%len(palette)], byName[s.Name]/len(palette)
		}
		m.rounds = append(m.rounds, round)
		m.colours = append(m.colours, colour)
	}
	return m
}

// index gives a series with no X the positions 0, 1, …. The labels of such bars name the axis.
func index(s *picture.Series, axis *picture.Axis) {
	if len(s.X) > 0 || isRule(*s) {
		return
	}
	s.X = make([]float64, len(s.Y))
	for i := range s.Y {
		s.X[i] = float64(i)
	}
	if s.Kind == picture.Bars && len(s.Labels) == len(s.Y) && (axis.Names == nil || slices.Equal(axis.Names, s.Labels)) {
		axis.Names, s.Labels = s.Labels, nil
	}
}

func (m *marks) placeBars() {
	m.slots, m.abreast = make([]int, len(m.Series)), 1
	for i, s := range m.Series {
		for j, earlier := range m.Series[:i] {
			if s.Kind == picture.Bars && earlier.Kind == picture.Bars && covers(s, earlier) {
				m.slots[i] = max(m.slots[i], m.slots[j]+1)
			}
		}
		m.abreast = max(m.abreast, m.slots[i]+1)
	}
}

func covers(a, b picture.Series) bool {
	reach := (barWidth(a) + barWidth(b)) * barShare
	for i, x := range a.X {
		for j, other := range b.X {
			if math.Abs(x-other) < reach && math.Abs(a.Y[i]) > 0 && math.Abs(b.Y[j]) > 0 {
				return true
			}
		}
	}
	return false
}

// barShare of the space between positions is filled on each side of one.
const barShare = 0.46

func isRule(s picture.Series) bool { return s.Kind == picture.Horizontal || s.Kind == picture.Vertical }

func barWidth(s picture.Series) float64 {
	width := math.Inf(1)
	for i := 1; i < len(s.X); i++ {
		if gap := math.Abs(s.X[i] - s.X[i-1]); gap > 0 {
			width = min(width, gap)
		}
	}
	if width > 1e300 {
		return 1
	}
	return width
}

func (m marks) ranges() (x, y extent) {
	x, y = extent{math.Inf(1), math.Inf(-1)}, extent{math.Inf(1), math.Inf(-1)}
	for _, s := range m.Series {
		x.admit(m.X, s.X...)
		y.admit(m.Y, slices.Concat(s.Y, s.Low, s.High)...)
		if s.Kind == picture.Bars && len(s.X) > 0 {
			y.admit(m.Y, 0)
			x.admit(m.X, slices.Min(s.X)-barWidth(s)/2, slices.Max(s.X)+barWidth(s)/2)
		}
	}
	if slices.ContainsFunc(m.Series, func(s picture.Series) bool { return s.Labels != nil }) && !m.X.Log {
		x.high += 0.15 * (x.high - x.low)
	}
	return x, y
}

func (m marks) pen(i int) draw.LineStyle {
	s, colour := m.Series[i], m.colours[i]
	pen := draw.LineStyle{Color: colour, Width: 1.5}
	if s.Faint {
		colour.A = 0x78
		pen = draw.LineStyle{Color: colour, Width: 0.8}
	}
	round := m.rounds[i] % len(dashes)
	pen.Dashes = dashes[round]
	if s.Kind == picture.Bars && round > 0 {
		colour.A = shades[round]
		pen.Color = colour
	}
	if s.Kind == picture.Band {
		colour.A = 0x50
		if s.Faint {
			colour.A = 0x28
		}
		pen.Color = colour
	}
	if isRule(s) {
		pen.Width, pen.Dashes = 1, []vg.Length{4, 3}
	}
	return pen
}

func (m marks) dot(c draw.Canvas, i int, at vg.Point) {
	pen := m.pen(i)
	c.DrawGlyph(draw.GlyphStyle{Color: pen.Color, Radius: 1.2 + pen.Width, Shape: shapes[m.rounds[i]%len(shapes)]}, at)
}

// countsAlongX reports whether all marks stand at whole numbers, as the elements of a vector do.
func (m marks) countsAlongX() bool {
	isBetween := func(x float64) bool { return !isWhole(x) }
	return !m.X.Percent && !slices.ContainsFunc(m.Series, func(s picture.Series) bool { return slices.ContainsFunc(s.X, isBetween) })
}

func (m marks) hasBars() bool {
	return slices.ContainsFunc(m.Series, func(s picture.Series) bool { return s.Kind == picture.Bars })
}

// outline goes along a band's upper edge, and back along its lower one.
func (m marks) outline(s picture.Series, toX, toY func(float64) vg.Length) []vg.Point {
	var upper, lower []vg.Point
	for j := range min(len(s.X), len(s.Low), len(s.High)) {
		if drawable(m.X, s.X[j]) && drawable(m.Y, s.Low[j]) && drawable(m.Y, s.High[j]) {
			upper = append(upper, vg.Point{X: toX(s.X[j]), Y: toY(s.High[j])})
			lower = append(lower, vg.Point{X: toX(s.X[j]), Y: toY(s.Low[j])})
		}
	}
	slices.Reverse(lower)
	return append(upper, lower...)
}

func box(c draw.Canvas, pen draw.LineStyle, from, to vg.Point) {
	c.FillPolygon(pen.Color, []vg.Point{from, {X: to.X, Y: from.Y}, to, {X: from.X, Y: to.Y}})
}

// Plot implements plot.Plotter.
func (m marks) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	for i, s := range m.Series {
		pen := m.pen(i)
		if s.Kind == picture.Band {
			c.FillPolygon(pen.Color, m.outline(s, toX, toY))
			continue
		}
		if s.Kind == picture.Horizontal && len(s.Y) > 0 && drawable(m.Y, s.Y[0]) {
			c.StrokeLine2(pen, c.Min.X, toY(s.Y[0]), c.Max.X, toY(s.Y[0]))
		} else if s.Kind == picture.Vertical && len(s.X) > 0 && drawable(m.X, s.X[0]) {
			c.StrokeLine2(pen, toX(s.X[0]), c.Min.Y, toX(s.X[0]), c.Max.Y)
		}
		var line []vg.Point
		count, half := min(len(s.X), len(s.Y)), barWidth(s)*barShare
		if s.Kind == picture.Bars && m.abreast > 1 {
			const grouped = 0.88 // leaves a wider space between groups than between their bars
			half *= grouped / float64(m.abreast)
			s.X = slices.Clone(s.X)
			for j := range s.X {
				s.X[j] += half * float64(2*m.slots[i]+1-m.abreast)
			}
		}
		for j := 0; j < count && !isRule(s); j++ {
			if !drawable(m.X, s.X[j]) || !drawable(m.Y, s.Y[j]) {
				continue
			}
			at := vg.Point{X: toX(s.X[j]), Y: toY(s.Y[j])}
			if j < min(len(s.Low), len(s.High)) && drawable(m.Y, s.Low[j]) && drawable(m.Y, s.High[j]) {
				low, high, thin := toY(s.Low[j]), toY(s.High[j]), draw.LineStyle{Color: pen.Color, Width: 1}
				c.StrokeLines(thin, []vg.Point{{X: at.X, Y: low}, {X: at.X, Y: high}}, []vg.Point{{X: at.X - 3, Y: low}, {X: at.X + 3, Y: low}}, []vg.Point{{X: at.X - 3, Y: high}, {X: at.X + 3, Y: high}})
			}
			if s.Kind == picture.Bars {
				box(c, pen, vg.Point{X: toX(max(s.X[j]-half, p.X.Min)), Y: toY(max(p.Y.Min, 0))}, vg.Point{X: toX(min(s.X[j]+half, p.X.Max)), Y: at.Y})
			} else if s.Kind != picture.Line || count == 1 {
				m.dot(c, i, at)
			}
			if j < len(s.Labels) && s.Labels[j] != "" {
				c.FillText(lettering(8), at.Add(vg.Point{X: 4, Y: 2}), fit(s.Labels[j], lettering(8), 70))
			}
			if last := len(line) - 1; last < 0 || j == count-1 || math.Hypot(float64(at.X-line[last].X), float64(at.Y-line[last].Y)) > 2 {
				line = append(line, at)
			}
		}
		if s.Kind == picture.Line || s.Kind == picture.LineAndPoints {
			c.StrokeLines(pen, line)
		}
	}
}

// drawLegend fills rows at the top of the canvas, where it cannot cover data, and returns their height.
func (m marks) drawLegend(c draw.Canvas) vg.Length {
	const rowHeight, swatch, mostRows = 12, 16, 8
	const inset, gap, leastAbreast, mostAbreast = 4, 12, 2, 4
	style, at, seen := lettering(9), vg.Point{X: c.Min.X, Y: c.Max.Y - rowHeight/2}, map[string]bool{"": true}
	style.YAlign = draw.YCenter
	var names []string
	for _, s := range m.Series {
		names = append(names, s.Name)
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(names)))
	abreast := min(max((len(distinct)+mostRows-1)/mostRows, leastAbreast), mostAbreast)
	fitted := fitApart(distinct, style, c.Size().X/vg.Length(abreast)-swatch-inset-gap)
	for i, s := range m.Series {
		if seen[s.Name] {
			continue
		}
		name, pen := fitted[slices.Index(distinct, s.Name)], m.pen(i)
		if at.X+swatch+inset+style.Width(name) > c.Max.X {
			if c.Max.Y-at.Y > (mostRows-1)*rowHeight {
				break
			}
			at = vg.Point{X: c.Min.X, Y: at.Y - rowHeight}
		}
		switch seen[s.Name] = true; s.Kind {
		case picture.Bars, picture.Band:
			box(c, pen, at.Add(vg.Point{X: 4, Y: -4}), at.Add(vg.Point{X: 12, Y: 4}))
		case picture.Points, picture.LineAndPoints:
			m.dot(c, i, at.Add(vg.Point{X: swatch / 2}))
		}
		if pen.Width = max(pen.Width, 1.2); s.Kind != picture.Bars && s.Kind != picture.Band && s.Kind != picture.Points {
			c.StrokeLine2(pen, at.X, at.Y, at.X+swatch, at.Y)
		}
		c.FillText(style, at.Add(vg.Point{X: swatch + inset, Y: 1}), name)
		at.X += swatch + inset + style.Width(name) + gap
	}
	if len(seen) == 1 {
		return 0
	}
	return c.Max.Y - at.Y + rowHeight
}
