package separator

import "math"

// group is the number of particles that the kernels take at once.
const group = 64

// The rows of the state, in the order of internal/asmgen. The four rows of
// motion repeat for each tangent, and the assembly uses four more for itself.
const (
	rowPull = iota // the electric acceleration
	rowDrag
	rowStep // 0 once the particle has landed
	rowX
	rowY
	rowVX
	rowVY
	stateRows = rowVY + 4*byRight + 5
)

// The tangents.
const (
	byPull = iota + 1
	byLeft
	byRight
)

type state [stateRows * group]float64

func (s *state) row(r int) *[group]float64 { return (*[group]float64)(s[r*group:]) }

func fallGo(rows []float64, left, right float64, limit int) {
	(*state)(rows).fall(left, right, limit, false)
}

func fallTangentsGo(rows []float64, left, right float64, limit int) {
	(*state)(rows).fall(left, right, limit, true)
}

// fall is the plain Go twin of the kernels. Each product is rounded, as in the assembly.
func (s *state) fall(left, right float64, limit int, tangents bool) {
	for flying := true; flying && limit > 0; limit-- {
		flying = false
		for i := range group {
			h := s[rowStep*group+i]
			if !(h > 0) {
				continue
			}
			flying = true
			x, y, vx, vy := s[rowX*group+i], s[rowY*group+i], s[rowVX*group+i], s[rowVY*group+i]
			step := motion{h: h, vx: vx, vy: vy, wall: math.NaN()}
			nextX, nextY := float64(h*vx)+x, float64(h*vy)+y
			if nextX < left || nextX > right {
				step.wall = min(max(nextX, left), right)
				step.h = (step.wall - x) / vx
			}
			bounced := step.wall == step.wall
			if toFloor := 0.0; nextY > 1 {
				if toFloor = (1 - y) / vy; !bounced || toFloor <= step.h {
					step.h, step.landed, bounced = toFloor, true, false
				}
			}
			step.speed = math.Sqrt(float64(vx*vx) + float64(vy*vy))
			step.brake = step.speed * s[rowDrag*group+i]
			step.ax, step.ay = s[rowPull*group+i]-float64(step.brake*vx), 9.81-float64(step.brake*vy)
			if tangents {
				s.moveTangents(i, &step, bounced, left, right)
			}
			x, y = float64(step.h*vx)+x, float64(step.h*vy)+y
			vx, vy = float64(step.h*step.ax)+vx, float64(step.h*step.ay)+vy
			if bounced {
				x, vx = step.wall, -vx
			} else if step.landed {
				y, s[rowStep*group+i] = 1, 0
			}
			s[rowX*group+i], s[rowY*group+i], s[rowVX*group+i], s[rowVY*group+i] = x, y, vx, vy
		}
	}
}

// A motion is one step of one particle.
type motion struct {
	h, vx, vy, ax, ay, speed, brake, wall float64
	landed                                bool
}

func (s *state) moveTangents(i int, m *motion, bounced bool, left, right float64) {
	turn := s[rowDrag*group+i] / max(m.speed, 1e-100)
	for tangent := byPull; tangent <= byRight; tangent++ {
		at := func(row int) *float64 { return &s[(row+4*tangent)*group+i] }
		vx, vy := *at(rowVX), *at(rowVY)
		x, y := float64(m.h*vx)+*at(rowX), float64(m.h*vy)+*at(rowY)
		var source, moved, dh float64
		if tangent == byPull {
			source = 1
		} else if tangent == byLeft && m.wall == left || tangent == byRight && m.wall == right {
			moved = 1
		}
		if bounced {
			dh = (moved - x) / m.vx
		} else if m.landed {
			dh = -y / m.vy
		}
		dBrake := turn * (float64(m.vx*vx) + float64(m.vy*vy))
		*at(rowX), *at(rowY) = x+float64(dh*m.vx), y+float64(dh*m.vy)
		*at(rowVX) = float64(m.h*(source-(float64(dBrake*m.vx)+float64(m.brake*vx)))) + vx + float64(dh*m.ax)
		*at(rowVY) = float64(m.h*-(float64(dBrake*m.vy)+float64(m.brake*vy))) + vy + float64(dh*m.ay)
		if bounced {
			*at(rowVX) = -*at(rowVX)
		}
	}
}
