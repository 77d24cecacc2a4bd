package main

import (
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror the constants of models/separator: particles in a group, and the
// rows of its state. The four rows of motion repeat for each tangent.
const separatorGroup = 64

const (
	separatorPull = iota
	separatorDrag
	separatorStep
	separatorX
	separatorY
	separatorVX
	separatorVY
)

// Rows that only the assembly has. AVX2 has too few registers for a step's masks.
const (
	separatorLanded = iota + 19
	separatorBounced
	separatorWall
	separatorTouched
)

const (
	byPull = iota + 1
	byLeft
	byRight
)

func separatorKernels() []kernel {
	const params = "state []float64, left, right float64, limit int"
	return []kernel{
		{"fall", params, "", func(e *emitter) { emitFall(e, false) }},
		{"fallTangents", params, "", func(e *emitter) { emitFall(e, true) }},
	}
}

// emitFall steps the whole group in turn, so that one vector's square root
// overlaps the others' work. A particle that has landed has a step of zero.
func emitFall(e *emitter, tangents bool) {
	state, limit := e.base("state"), e.integer("limit")
	left, right := e.parameter("left"), e.parameter("right")
	top, done, flying := e.newLabel(), e.newLabel(), e.GP64()
	e.place(top)
	e.XORQ(flying, flying)
	e.loop(operand.I32(separatorGroup), e.lanes, func(i reg.Register) {
		s := fallStep{emitter: e, origin: element(state, i), left: left, right: right, tangents: tangents}
		next, event := e.newLabel(), e.newLabel()
		h := e.fresh(s.row(separatorStep))
		e.test(e.compare(h, isGreater, e.number(0)))
		e.JEQ(next)
		e.INCQ(flying)
		x, y := s.reach(separatorX, h), s.reach(separatorY, h)
		wall := e.either(e.compare(x, isLess, left), e.compare(x, isGreater, right))
		e.test(e.either(wall, e.compare(y, isGreater, e.number(1))))
		e.JNE(event)
		s.move(h, nil)
		e.set(s.row(separatorX), x)
		e.set(s.row(separatorY), y)
		e.JMP(next)
		e.place(event)
		s.shortened(h, x, y)
		e.place(next)
	})
	e.TESTQ(flying, flying)
	e.JEQ(done)
	e.DECQ(limit)
	e.JNE(top)
	e.place(done)
}

type fallStep struct {
	*emitter
	origin      operand.Mem
	left, right value
	tangents    bool
}

func (s fallStep) row(r int) value { return s.at(s.origin.Offset(8 * separatorGroup * r)) }

func (s fallStep) reach(position int, h value) value {
	return s.add(s.mul(h, s.row(position+2)), s.row(position))
}

// shortened takes a step that ends on an electrode or the floor in some lanes.
func (s fallStep) shortened(h, x, y value) {
	zero, one := s.number(0), s.number(1)
	wallAt := s.lesser(s.greater(x, s.left), s.right)
	crosses := s.compare(wallAt, isUnequal, x)
	toWall := s.choose(crosses, s.div(s.sub(wallAt, s.row(separatorX)), s.row(separatorVX)), h)
	toFloor := s.choose(s.compare(y, isGreater, one), s.div(s.sub(one, s.row(separatorY)), s.row(separatorVY)), s.number(1e300))
	const landed, bounced, wall = separatorLanded, separatorBounced, separatorWall
	lands := s.compare(toFloor, isAtMost, s.choose(crosses, toWall, s.number(1)))
	s.set(s.row(landed), s.choose(lands, one, zero))
	s.set(s.row(bounced), s.choose(lands, zero, s.choose(crosses, one, zero)))
	s.set(s.row(wall), wallAt)
	s.set(s.row(separatorTouched), one)
	h = s.choose(lands, toFloor, toWall)
	did := func(row int) mask { return s.compare(s.row(row), isGreater, zero) }

	x, y = s.choose(did(bounced), wallAt, s.reach(separatorX, h)), s.choose(lands, one, s.reach(separatorY, h))
	s.move(h, func(tangent int) value {
		moved := zero
		if tangent == byLeft {
			moved = s.choose(s.compare(s.row(wall), isEqual, s.left), one, zero)
		} else if tangent == byRight {
			moved = s.choose(s.compare(s.row(wall), isEqual, s.right), one, zero)
		}
		dh := s.choose(did(bounced), s.div(s.sub(moved, s.reach(separatorX+4*tangent, h)), s.row(separatorVX)), zero)
		return s.choose(did(landed), s.div(s.sub(zero, s.reach(separatorY+4*tangent, h)), s.row(separatorVY)), dh)
	})
	s.set(s.row(separatorX), x)
	s.set(s.row(separatorY), y)
	for tangent := 0; tangent == 0 || s.tangents && tangent <= byRight; tangent++ {
		vx := s.row(separatorVX + 4*tangent)
		s.set(vx, s.choose(did(bounced), s.neg(vx), vx))
	}
	s.set(s.row(separatorStep), s.choose(did(landed), zero, s.row(separatorStep)))
}

// move advances the velocity, and all tangents, by h. stretch gives a tangent of h itself.
func (s fallStep) move(h value, stretch func(tangent int) value) {
	vx, vy, drag := s.row(separatorVX), s.row(separatorVY), s.row(separatorDrag)
	speed := s.sqrt(s.add(s.mul(vx, vx), s.mul(vy, vy)))
	brake := s.mul(speed, drag)
	ax, ay := s.sub(s.row(separatorPull), s.mul(brake, vx)), s.sub(s.number(9.81), s.mul(brake, vy))
	if s.tangents {
		untouched := s.newLabel()
		turn := s.div(drag, s.greater(speed, s.number(1e-100)))
		for tangent := byPull; tangent <= byRight; tangent++ {
			if tangent == byLeft && stretch == nil { // an electrode's tangent is zero until one is touched
				s.CMPQ(s.row(separatorTouched)[0], operand.I8(0))
				s.JEQ(untouched)
			}
			row := func(r int) value { return s.row(r + 4*tangent) }
			var dh value
			if stretch != nil {
				dh = stretch(tangent)
			}
			update := func(r int, change, rate value) {
				next := s.add(s.mul(h, change), row(r))
				if dh != nil {
					next = s.add(next, s.mul(dh, rate))
				}
				s.set(row(r), next)
			}
			update(separatorX, row(separatorVX), vx)
			update(separatorY, row(separatorVY), vy)
			dBrake := s.mul(turn, s.add(s.mul(vx, row(separatorVX)), s.mul(vy, row(separatorVY))))
			source := s.number(0)
			if tangent == byPull {
				source = s.number(1)
			}
			update(separatorVX, s.sub(source, s.add(s.mul(dBrake, vx), s.mul(brake, row(separatorVX)))), ax)
			update(separatorVY, s.sub(s.number(0), s.add(s.mul(dBrake, vy), s.mul(brake, row(separatorVY)))), ay)
		}
		s.place(untouched)
	}
	s.set(vx, s.add(s.mul(h, ax), vx))
	s.set(vy, s.add(s.mul(h, ay), vy))
}
