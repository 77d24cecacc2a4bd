package formula

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// lawWrappers make a law of another, which still takes one draw, and so can be correlated.
var lawWrappers = []string{"sometimes", "truncate"}

// A drawing is a way to draw from the law that a term calls.
type drawing func(d *drawer, call *term, args []value) value

func isLawOfOneNumber(n *term) bool {
	return n.op == callForm && laws[n.name].parameters != nil && n.name != "mvnormal"
}

func (t *tracer) wrappedLaw(n *term) value {
	if n.name == "sometimes" {
		if len(n.args) != 2 || !isLawOfOneNumber(n.args[1]) {
			n.at.fail("sometimes takes a probability and a law of one number, as in sometimes(0.3, gamma(4, 2))")
		}
		chance, call := t.eval(n.args[0]), n.args[1]
		return t.law(call, t.lawArguments(call, laws[call.name]), func(d *drawer, call *term, args []value) value { return d.sometimes(call, args, chance) })
	}
	if len(n.args) != 3 || !isLawOfOneNumber(n.args[0]) {
		n.at.fail("truncate takes a law of one number and two limits, as in truncate(gamma(4, 2), 0, 3)")
	}
	args, limits := t.lawArguments(n.args[0], laws[n.args[0].name]), t.evalAll(n.args[1:])
	return t.law(n.args[0], args, func(d *drawer, call *term, args []value) value { return d.truncate(call, args, limits[0], limits[1]) })
}

// drawAt is the law's value at the normal draw z.
func (d *drawer) drawAt(z expr.ID, call *term, parameters []value) expr.ID {
	rest := d.copula
	defer func() { d.copula = rest }()
	d.copula = []expr.ID{z}
	return d.draw(call, parameters).ids[0]
}

// eachLaw calls one for each element of a law's arguments and of its wrapper's.
func (d *drawer) eachLaw(call *term, args, wrappers []value, one func(parameters []value, own []expr.ID) expr.ID) value {
	if call.name == "discrete" { // whose vectors make one law
		return d.each(call.at, func(ids ...expr.ID) expr.ID { return one(args, ids) }, wrappers...)
	}
	return d.each(call.at, func(ids ...expr.ID) expr.ID {
		var parameters []value
		for _, id := range ids[len(wrappers):] {
			parameters = append(parameters, scalar(id))
		}
		return one(parameters, ids[:len(wrappers)])
	}, slices.Concat(wrappers, args)...)
}

// sometimes gives 0 for the lowest draws, and spreads the others over the law.
func (d *drawer) sometimes(call *term, args []value, chance value) value {
	return d.eachLaw(call, args, []value{chance}, func(parameters []value, own []expr.ID) expr.ID {
		p, u := own[0], d.uniform()
		valid := d.validity("bernoulli", own)
		if truth, known := d.Constant(valid); known && truth != 1 {
			call.at.fail("sometimes(p, law) needs 0 <= p <= 1")
		}
		z := d.pointwise(func(a [3]float64) float64 {
			if !(1-a[0] < a[1]) {
				return 0
			}
			return -portable.NormalQuantile(min(max((1-a[0])/a[1], 0x1p-53), 1-0x1p-53))
		}, u, p)
		drawn := d.Apply(vec.Select, d.Apply(vec.Less, d.complement(u), p), d.drawAt(z, call, parameters), d.Number(0))
		return d.Apply(vec.Select, valid, drawn, d.Number(math.NaN()))
	})
}
