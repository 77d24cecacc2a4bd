package main

import (
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror the constants of models/fishing: scenarios in a group, and the
// rows of its state.
const (
	fishingGroup = 32
	fishingRow   = 8 * fishingGroup
)

const (
	fishingStock = iota * fishingRow
	fishingGrowth
	fishingCrowding
	fishingAdjoint
	fishingWeight
)

func fishingKernels() []kernel {
	const sweep = "state, path, u, sums []float64, dt float64"
	const harvest = "f, stock, u, inside, p, d, c, soon []float64, steps, stride int"
	return []kernel{
		{"grow", "state, u []float64, dt float64", "", func(e *emitter) { emitGrow(e, false) }},
		{"growPath", "state, path, u []float64, dt float64, soon []float64", "", func(e *emitter) { emitGrow(e, true) }},
		{"stockAdjoint", sweep, "", func(e *emitter) { emitAdjoint(e, false) }},
		{"profitAdjoint", sweep + ", source []float64", "", func(e *emitter) { emitAdjoint(e, true) }},
		{"harvest", harvest, "", func(e *emitter) { emitHarvest(e, false) }},
		{"harvestMargins", harvest + ", direct, weights []float64", "", func(e *emitter) { emitHarvest(e, true) }},
		{"walk", "level, shocks, factor, p, d, c []float64", "", emitWalk},
	}
}

func emitGrow(e *emitter, record bool) {
	e.ways = 4
	state, u, steps, dt := e.base("state"), e.base("u"), e.length("u"), e.parameter("dt")
	one := *e
	one.ways = 1
	for lane := 0; lane < fishingGroup; lane += e.span() {
		row := func(offset int) value { return e.at(pointee(state).Offset(offset + 8*lane)) }
		x := e.fresh(row(fishingStock))
		var path, soon reg.Register
		if record {
			path, soon = e.base("path"), e.base("soon")
		}
		e.loop(steps, 1, func(t reg.Register) {
			if record {
				e.set(e.at(pointee(path).Offset(8*lane)), x)
				e.advance(fishingRow, path)
			}
			if record && lane == 0 {
				e.prefetchLines(soon, fishingRow/64)
			}
			effort := e.repeat(one.mul(one.broadcast(element(u, t)), dt)[0])
			e.set(x, e.mul(x, e.sub(e.sub(row(fishingGrowth), effort), e.mul(x, row(fishingCrowding)))))
		})
		e.set(row(fishingStock), x)
	}
}

// emitAdjoint goes back through the steps. With AVX-512 the group's state stays in registers.
func emitAdjoint(e *emitter, sourced bool) {
	e.ways = 8 / e.lanes
	state, path, u, sums, dt := e.base("state"), e.base("path"), e.base("u"), e.base("sums"), e.parameter("dt")
	var source reg.Register
	if sourced {
		source = e.base("source")
	}
	stored, held := func(at int) value { return e.at(pointee(state).Offset(at)) }, map[int]value{}
	for at := fishingGrowth; at < fishingWeight+fishingRow; at += 64 {
		if held[at] = stored(at); e.wide() {
			held[at] = e.fresh(held[at])
		}
	}
	t, top := e.length("u"), e.newLabel()
	e.place(top)
	e.DECQ(t)
	offset := e.GP64()
	e.IMUL3Q(operand.U32(64), t, offset)
	effort, total := e.mul(e.broadcast(element(u, t)), dt), e.at(pointee(sums).Idx(offset, 1))
	sum := e.fresh(total)
	for lane := 0; lane < fishingGroup; lane += 8 {
		row := func(at int) value { return held[at+8*lane] }
		step := func(base reg.Register) value {
			return e.at(pointee(base).Idx(offset, fishingRow/64).Offset(8 * lane))
		}
		x := e.fresh(step(path))
		sum = e.add(e.mul(e.mul(x, row(fishingAdjoint)), row(fishingWeight)), sum)
		crowd := e.mul(x, row(fishingCrowding))
		lambda := e.mul(e.sub(e.sub(row(fishingGrowth), effort), e.add(crowd, crowd)), row(fishingAdjoint))
		if sourced {
			lambda = e.add(lambda, e.mul(effort, step(source)))
		}
		e.set(row(fishingAdjoint), lambda)
	}
	e.set(total, sum)
	e.TESTQ(t, t)
	e.JNE(top)
	for at := fishingAdjoint; e.wide() && at < fishingWeight; at += 64 {
		e.set(stored(at), held[at])
	}
}

// emitHarvest runs along the steps of each scenario, as its prices lie in memory.
func emitHarvest(e *emitter, margins bool) {
	e.ways = 8 / e.lanes
	f, stock, u, last := e.base("f"), e.base("stock"), e.base("u"), e.length("u")
	p, d, c := e.base("p"), e.base("d"), e.base("c")
	e.advance(-8, last)
	soon := e.base("soon")
	var direct reg.Register
	if margins {
		direct = e.base("direct")
	}
	e.loop(e.length("f"), 1, func(i reg.Register) {
		var weight value
		if margins {
			weight = e.broadcast(element(e.base("weights"), i))
		}
		total := e.fresh(e.number(0))
		step := func(t reg.Register, price func(base reg.Register) value) {
			e.prefetchLines(soon, 1)
			at := func(base reg.Register) value { return e.at(element(base, t)) }
			x, rate, cost := e.fresh(at(stock)), e.fresh(at(u)), e.fresh(price(c))
			catch := e.mul(rate, x)
			glut := e.mul(catch, price(d))
			net := e.sub(price(p), glut)
			e.set(total, e.add(total, e.sub(e.mul(catch, net), e.mul(rate, cost))))
			if margins {
				margin := e.sub(net, glut)
				e.set(at(stock), margin)
				e.set(at(direct), e.add(e.mul(e.sub(e.mul(x, margin), cost), weight), at(direct)))
			}
		}
		e.loop(last, 8, func(t reg.Register) {
			step(t, func(base reg.Register) value { return e.at(element(base, t)) })
		})
		inside := e.at(pointee(e.base("inside")))
		step(last, func(base reg.Register) value { return e.and(e.at(element(base, last)), inside) })
		e.VMOVSD(e.laneSum(total), element(f, i))
		steps := e.integer("steps")
		for _, prices := range []reg.Register{p, d, c} {
			e.LEAQ(element(prices, steps), prices)
		}
		e.LEAQ(element(stock, e.integer("stride")), stock)
	})
}

func emitWalk(e *emitter) {
	level, shocks, factor := e.base("level"), e.base("shocks"), e.base("factor")
	prices := []reg.Register{e.base("p"), e.base("d"), e.base("c")}
	var lower [6]value
	for i := range lower {
		lower[i] = e.broadcast(pointee(factor).Offset(8 * i))
	}
	e.loop(e.length("p"), fishingGroup, func(i reg.Register) {
		for lane := 0; lane < fishingGroup; lane += e.lanes {
			entry := 0
			for k, price := range prices {
				stored := e.at(pointee(level).Offset(k*fishingRow + 8*lane))
				now := e.fresh(stored)
				e.set(e.at(element(price, i).Offset(8*lane)), now)
				for j := 0; j <= k; j++ {
					now = e.add(now, e.mul(lower[entry], e.at(pointee(shocks).Offset(j*fishingRow+8*lane))))
					entry++
				}
				e.set(stored, now)
			}
		}
		e.advance(3*fishingRow, shocks)
	})
}
