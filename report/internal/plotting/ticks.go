package plotting

import (
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report/internal/drawing"
)

// What fits along the axis, in points and in slanted names.
const (
	namesWidth, slantedWidth vg.Length = 310, 80
	mostNames                          = 24
)

// slanted reports whether the names are too long to stand side by side.
func slanted(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return lettering(9).Width(name) > namesWidth/vg.Length(len(names)) })
}

// overhang is the room that the first slanted name needs on the left, beyond what the other axis takes.
func overhang(x plot.Axis, y picture.Axis, width vg.Length) vg.Length {
	const ticksWidth, labelWidth = 10, 15 // at the least
	first := x.Tick.Marker.Ticks(x.Min, x.Max)[0]
	room := ticksWidth + vg.Length(x.Norm(first.Value))*min(width, namesWidth)
	if y.Label != "" {
		room += labelWidth
	}
	return max(lettering(9).Width(first.Label)/math.Sqrt2-room, 0)
}

// wholeTicks leaves out those between whole numbers.
func wholeTicks(a plot.Axis) plot.ConstantTicks {
	return slices.DeleteFunc(a.Tick.Marker.Ticks(a.Min, a.Max), func(t plot.Tick) bool { return !isWhole(t.Value) })
}

func isWhole(v float64) bool { return math.Abs(v-math.Round(v)) < 1e-9 }

func nameTicks(names []string, every int, style text.Style, room vg.Length) (ticks []plot.Tick) {
	var shown []string
	for i := 0; i < len(names); i += every {
		shown = append(shown, names[i])
	}
	for i, label := range fitApart(shown, style, room) {
		ticks = append(ticks, plot.Tick{Value: float64(i * every), Label: label})
	}
	return ticks
}

// ticksOf returns at most about so many ticks, at round numbers.
func ticksOf(axis picture.Axis, e extent, most int) (ticks []plot.Tick) {
	if axis.Names != nil {
		every, room := (len(axis.Names)+mostNames-1)/mostNames, namesWidth/vg.Length(max(len(axis.Names), 1))
		if len(axis.Names) > 3*mostNames { // dates, of which a few will do
			every = len(axis.Names) / most
		}
		if slanted(axis.Names) {
			room = slantedWidth
		}
		return nameTicks(axis.Names, max(every, 1), lettering(9), room)
	}
	var values []float64
	if axis.Log && e.high > 6*e.low {
		decades := math.Log10(e.high / e.low)
		for power := math.Floor(math.Log10(e.low)); power <= math.Log10(e.high); power += math.Ceil(decades / float64(most)) {
			for _, digit := range []float64{1, 2, 5} {
				if digit == 1 || decades < 2.3 {
					values = append(values, digit*math.Pow(10, power))
				}
			}
		}
	} else {
		if len(table.Digits(e.high, 1)) > 6 {
			most -= 2
		}
		step := drawing.RoundStep((e.high - e.low) / float64(most))
		for i := math.Ceil(e.low / step); i*step <= e.high && len(values) < 20; i++ {
			values = append(values, i*step)
		}
	}
	for _, v := range values {
		label := table.Digits(v, 10)
		if v != 0 && e.high < 1e-4 && e.low > -1e-4 {
			label = strconv.FormatFloat(v, 'g', 6, 64)
		}
		if axis.Percent {
			label = table.Digits(100*v, 10) + "%"
		}
		if v >= e.low && v <= e.high {
			ticks = append(ticks, plot.Tick{Value: v, Label: label})
		}
	}
	return ticks
}
