package main

import "github.com/mmcloughlin/avo/reg"

func gasKernels() []kernel {
	return []kernel{
		{"pipe", "drop, upstream, top []float64, phi, floor float64", "", emitPipe},
		{"shortfall", "drop, top []float64, supply float64", "", emitShortfall},
	}
}

func emitPipe(e *emitter) {
	e.ways = 8 / e.lanes
	drop, upstream, top := e.base("drop"), e.base("upstream"), e.base("top")
	phi, floor := e.parameter("phi"), e.parameter("floor")
	e.loop(e.length("drop"), 8, func(i reg.Register) {
		flow := e.fresh(e.at(element(drop, i)))
		h := e.add(e.mul(e.mul(phi, flow), e.abs(flow)), e.at(element(upstream, i)))
		e.set(e.at(element(drop, i)), h)
		e.set(e.at(element(top, i)), e.greater(e.add(h, floor), e.at(element(top, i))))
	})
}

func emitShortfall(e *emitter) {
	e.ways = 8 / e.lanes
	drop, top, supply := e.base("drop"), e.base("top"), e.parameter("supply")
	e.loop(e.length("drop"), 8, func(i reg.Register) {
		h := e.at(element(drop, i))
		e.set(h, e.sub(e.sub(e.at(element(top, i)), h), supply))
	})
}
