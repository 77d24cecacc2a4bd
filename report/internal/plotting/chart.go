// Package plotting draws figures with gonum/plot. Importing it sets drawing.SVG.
package plotting

import (
	"bytes"
	"fmt"
	"html"
	"image/color"
	"math"
	"regexp"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report/internal/drawing"
)

func init() { drawing.SVG, drawing.Encode = svg, encode }

const chartWidth, chartHeight = 400, 270

var (
	ink       = color.NRGBA{0x22, 0x28, 0x30, 0xff}
	gridInk   = color.NRGBA{0xe4, 0xe7, 0xeb, 0xff}
	svgHeader = regexp.MustCompile(`(?s)^.*?<svg [^>]*>`)
	svgFont   = regexp.MustCompile(`font-family:[^;]*;font-variant:[^;]*;font-weight:[^;]*;font-style:[^;]*;`)
	svgDigits = regexp.MustCompile(` d="[^"]*"`)
	svgText   = regexp.MustCompile(`<text `)
	longFloat = regexp.MustCompile(`(\.\d)\d+([^e\d])`)
)

func lettering(size vg.Length) text.Style {
	return text.Style{Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Handler: plot.DefaultTextHandler}
}

func encode(c picture.Figure, format string) ([]byte, error) {
	const dotsPerInch = 216 // sharp on a slide
	var canvas vg.CanvasWriterTo = vgpdf.New(chartWidth, chartHeight)
	if format == "png" {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(chartWidth, chartHeight), vgimg.UseDPI(dotsPerInch))}
	}
	var drawn bytes.Buffer
	err := parallel.Guard(func() error {
		paint(c, draw.New(canvas))
		_, err := canvas.WriteTo(&drawn)
		return err
	})
	return drawn.Bytes(), err
}

// A measuring canvas notes the width of each text. A browser that lacks the font takes a wider one, and must be held to that width.
type measuring struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (m *measuring) FillString(face font.Face, at vg.Point, text string) {
	m.widths = append(m.widths, face.Width(text))
	m.Canvas.FillString(face, at, text)
}

// withLength takes the start of each text's element in turn.
func (m *measuring) withLength(tag string) string {
	width := m.widths[0]
	m.widths = m.widths[1:]
	return fmt.Sprintf(`%stextLength="%.1f" lengthAdjust="spacingAndGlyphs" `, tag, width)
}

func svg(c picture.Figure) string {
	var (
		drawn  bytes.Buffer
		canvas measuring
	)
	err := parallel.Guard(func() error {
		if err := drawing.Check(c); err != nil {
			return err
		}
		canvas.Canvas = vgsvg.New(chartWidth, chartHeight)
		paint(c, draw.New(&canvas))
		_, err := canvas.WriteTo(&drawn)
		return err
	})
	body := svgFont.ReplaceAllString(svgHeader.ReplaceAllString(drawn.String(), ""), "")
	body = svgText.ReplaceAllStringFunc(body, canvas.withLength)
	body = svgDigits.ReplaceAllStringFunc(body, func(path string) string { return longFloat.ReplaceAllString(path, "$1$2") })
	if err != nil {
		body = fmt.Sprintf(`<text x="10" y="20" font-size="10">The chart cannot be drawn: %s</text></svg>`, html.EscapeString(err.Error()))
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %d %d" role="img" font-family="'Liberation Sans',Arial,Helvetica,sans-serif" stroke-linejoin="round"><title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>%s`,
		chartWidth*13/10, chartHeight*13/10, chartWidth, chartHeight, html.EscapeString(table.Printable(c.Title)), body)
}

func paint(c picture.Figure, canvas draw.Canvas) {
	canvas = draw.Crop(canvas, 6, -12, 4, -6)
	title := lettering(12)
	title.YAlign = draw.YTop
	canvas.FillText(title, vg.Point{X: canvas.Min.X, Y: canvas.Max.Y}, fit(c.Title, title, canvas.Size().X))
	marks := newMarks(c)
	c = marks.Figure
	canvas.Max.Y -= 20
	canvas.Max.Y -= marks.drawLegend(canvas)

	p := plot.New()
	p.BackgroundColor = nil
	x, y := marks.ranges()
	setUp(&p.X, c.X, x, 7, canvas.Size().X)
	if marks.countsAlongX() {
		p.X.Tick.Marker = wholeTicks(p.X)
	}
	setUp(&p.Y, c.Y, y, 6, canvas.Size().Y-20)
	if label := &p.X.Tick.Label; marks.hasBars() && len(c.X.Names) > mostNames {
		label.Font.Size = min(label.Font.Size, namesWidth/vg.Length(len(c.X.Names)))
		label.Rotation, label.XAlign, label.YAlign = math.Pi/2, draw.XRight, draw.YCenter
		p.X.Tick.Marker = plot.ConstantTicks(nameTicks(c.X.Names, 1, *label, slantedWidth))
	} else if slanted(c.X.Names) {
		label.Rotation, label.XAlign, label.YAlign = math.Pi/4, draw.XRight, draw.YTop
		canvas.Min.X += overhang(p.X, c.Y, canvas.Size().X)
	}
	grid := plotter.NewGrid()
	if grid.Vertical.Color, grid.Horizontal.Color = gridInk, gridInk; c.X.Names != nil {
		grid.Vertical.Color = nil
	}
	p.Add(grid, marks)
	p.Draw(canvas)
}

// An extent is the range of the values on an axis.
type extent struct{ low, high float64 }

func (e *extent) admit(axis picture.Axis, values ...float64) {
	for _, v := range values {
		if drawable(axis, v) {
			e.low, e.high = min(e.low, v), max(e.high, v)
		}
	}
}

func drawable(axis picture.Axis, v float64) bool { return math.Abs(v) < 1e300 && (v > 0 || !axis.Log) }

// padded leaves a margin, and gives a range to one value or none.
func (e extent) padded(axis picture.Axis) extent {
	switch {
	case axis.Names != nil:
		return extent{-0.5, float64(max(len(axis.Names), 1)) - 0.5}
	case e.low > e.high:
		return extent{1, 2}
	case axis.Log:
		factor := max(math.Pow(e.high/e.low, 0.05), 1.02)
		return extent{e.low / factor, e.high * factor}
	}
	margin := 0.05 * (e.high - e.low)
	if margin <= 1e-9*math.Abs(e.high) {
		margin = max(0.01*math.Abs(e.high), 1e-9)
	}
	if e.low == 0 && !axis.Reversed && !axis.Hidden {
		return extent{-margin / 4, e.high + margin}
	}
	return extent{e.low - margin, e.high + margin}
}

func setUp(a *plot.Axis, axis picture.Axis, values extent, ticks int, length vg.Length) {
	values = values.padded(axis)
	a.Min, a.Max, a.Padding = values.low, values.high, 0
	a.Label.TextStyle.Font, a.Label.TextStyle.Color, a.Label.Padding = lettering(10).Font, ink, 5
	a.Tick.Label.Font, a.Tick.Label.Color, a.Tick.Length = lettering(9).Font, ink, 4
	a.Label.Text, a.Tick.Marker = fit(axis.Label, lettering(10), length), plot.ConstantTicks(ticksOf(axis, values, ticks))
	if axis.Log {
		a.Scale = plot.LogScale{}
	}
	if axis.Reversed {
		a.Scale = plot.InvertedScale{Normalizer: a.Scale}
	}
	if axis.Hidden {
		a.Tick.Marker, a.Width, a.Tick.Length = plot.ConstantTicks(nil), 0, 0
	}
}
