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
	fishingProfit
	fishingWeight
)

func fishingKernels() []kernel {
	const (
		sweep  = "state, path, u, sums []float64, dt float64"
		priced = sweep + ", p, d, c []float64, aheadP, aheadD, aheadC uintptr"
	)
	return []kernel{
		{"grow", "state, u []float64, dt float64", "", func(e *emitter) { emitGrow(e, false) }},
		{"growPath", "state, path, u []float64, dt float64", "", func(e *emitter) { emitGrow(e, true) }},
		{"stockAdjoint", sweep, "", func(e *emitter) { emitSweep(e, false, true) }},
		{"profit", priced, "", func(e *emitter) { emitSweep(e, true, false) }},
		{"profitAdjoint", priced, "", func(e *emitter) { emitSweep(e, true, true) }},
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
		var path reg.Register
		if record {
			path = e.base("path")
		}
		e.loop(steps, 1, func(t reg.Register) {
			if record {
				e.set(e.at(pointee(path).Offset(8*lane)), x)
				e.advance(fishingRow, path)
			}
			effort := e.repeat(one.mul(one.broadcast(element(u, t)), dt)[0])
			e.set(x, e.mul(x, e.sub(e.sub(row(fishingGrowth), effort), e.mul(x, row(fishingCrowding)))))
		})
		e.set(row(fishingStock), x)
	}
}

// emitSweep goes back through the steps. With prices it also prefetches, in
// order, as many bytes of the next group as it reads of this one.
func emitSweep(e *emitter, priced, adjoint bool) {
	state, path, u, dt := e.base("state"), e.base("path"), e.base("u"), e.parameter("dt")
	var p, d, c, sums reg.Register
	var ahead []reg.Register
	if priced {
		p, d, c = e.base("p"), e.base("d"), e.base("c")
		ahead = []reg.Register{e.integer("aheadP"), e.integer("aheadD"), e.integer("aheadC")}
	}
	if adjoint {
		sums = e.base("sums")
	}
	for lane := 0; lane < fishingGroup; lane += e.lanes {
		row := func(offset int) value { return e.at(pointee(state).Offset(offset + 8*lane)) }
		lambda, total := e.fresh(row(fishingAdjoint)), e.fresh(row(fishingProfit))
		t, top := e.length("u"), e.newLabel()
		e.place(top)
		e.DECQ(t)
		offset := e.GP64()
		e.IMUL3Q(operand.U32(64), t, offset)
		step := func(base reg.Register) value {
			return e.at(pointee(base).Idx(offset, fishingRow/64).Offset(8 * lane))
		}
		x, rate := e.fresh(step(path)), e.broadcast(element(u, t))
		var margin value // of a unit caught
		if priced {
			if lane%8 == 0 {
				for _, next := range ahead {
					e.PREFETCHT1(pointee(next))
				}
				e.advance(64, ahead...)
			}
			catch := e.mul(rate, x)
			glut := e.mul(catch, step(d))
			net := e.sub(step(p), glut)
			e.set(total, e.add(total, e.sub(e.mul(catch, net), e.mul(rate, step(c)))))
			if adjoint {
				margin = e.sub(net, glut)
			}
		}
		if adjoint {
			crowd := e.mul(x, row(fishingCrowding))
			effort := e.mul(rate, dt)
			slope := e.sub(e.sub(row(fishingGrowth), effort), e.add(crowd, crowd))
			var partial value
			if priced {
				partial = e.sub(e.mul(x, e.sub(margin, lambda)), step(c))
				e.set(lambda, e.add(e.mul(lambda, slope), e.mul(effort, margin)))
			} else {
				partial = e.mul(x, lambda)
				e.set(lambda, e.mul(lambda, slope))
			}
			sum := e.at(pointee(sums).Idx(offset, 1).Offset(8 * (lane % 8)))
			e.set(sum, e.add(e.mul(partial, row(fishingWeight)), sum))
		}
		e.TESTQ(t, t)
		e.JNE(top)
		e.set(row(fishingAdjoint), lambda)
		e.set(row(fishingProfit), total)
	}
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
