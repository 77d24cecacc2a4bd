package fishing

// The plain Go twins of the kernels. Each product is rounded, as in the assembly.

func growGo(state, u []float64, dt float64) { growPathGo(state, nil, u, dt, nil) }

// growPathGo has no use for the last argument, which the assembly brings into the cache.
func growPathGo(state, path, u []float64, dt float64, _ []float64) {
	rows := (*[stateRows * group]float64)(state)
	for t, rate := range u {
		if path != nil {
			copy(path[t*group:], rows[:group])
		}
		effort := float64(rate * dt)
		for i := range group {
			x := rows[rowStock*group+i]
			rows[rowStock*group+i] = x * (rows[rowGrowth*group+i] - effort - float64(x*rows[rowCrowding*group+i]))
		}
	}
}

func stockAdjointGo(state, path, u, sums []float64, dt float64) {
	profitAdjointGo(state, path, u, sums, dt, nil)
}

// profitAdjointGo takes the marginal profit of a unit caught as its source.
func profitAdjointGo(state, path, u, sums []float64, dt float64, source []float64) {
	rows := (*[stateRows * group]float64)(state)
	for t := len(u) - 1; t >= 0; t-- {
		effort, sum := float64(u[t]*dt), (*[8]float64)(sums[8*t:])
		for i, x := range (*[group]float64)(path[t*group:]) {
			lambda, crowd := rows[rowAdjoint*group+i], float64(x*rows[rowCrowding*group+i])
			sum[i&7] += float64(x * lambda * rows[rowWeight*group+i])
			if lambda = float64(lambda * (rows[rowGrowth*group+i] - effort - (crowd + crowd))); source != nil {
				lambda += float64(effort * source[t*group+i])
			}
			rows[rowAdjoint*group+i] = lambda
		}
	}
}

func harvestGo(f, stock, u, inside, p, d, c, _ []float64, steps, stride int) {
	harvestMarginsGo(f, stock, u, inside, p, d, c, nil, steps, stride, nil, nil)
}

// harvestMarginsGo sets each scenario's profit per unit of time. It adds the
// profit's own derivatives to direct, and turns each stock into the marginal profit.
// The assembly reads whole eights of prices, and masks the last with inside.
func harvestMarginsGo(f, stock, u, _, p, d, c, _ []float64, steps, stride int, direct, weights []float64) {
	for i := range f {
		var totals [8]float64
		stock, p, d, c := stock[i*stride:][:steps], p[i*steps:][:steps], d[i*steps:][:steps], c[i*steps:][:steps]
		for t, x := range stock {
			catch := float64(u[t] * x)
			glut := float64(catch * d[t])
			net := p[t] - glut
			if totals[t&7] += float64(catch*net) - float64(u[t]*c[t]); direct != nil {
				stock[t] = net - glut
				direct[t] += float64((float64(x*stock[t]) - c[t]) * weights[i])
			}
		}
		f[i] = ((totals[0] + totals[4]) + (totals[2] + totals[6])) + ((totals[1] + totals[5]) + (totals[3] + totals[7]))
	}
}

func walkGo(level, shocks, factor, p, d, c []float64) {
	for t := 0; t < len(p)/group; t++ {
		z := (*[3 * group]float64)(shocks[3*group*t:])
		for i := range group {
			p[t*group+i], d[t*group+i], c[t*group+i] = level[i], level[group+i], level[2*group+i]
			level[i] += float64(factor[0] * z[i])
			level[group+i] = level[group+i] + float64(factor[1]*z[i]) + float64(factor[2]*z[group+i])
			level[2*group+i] = level[2*group+i] + float64(factor[3]*z[i]) + float64(factor[4]*z[group+i]) + float64(factor[5]*z[2*group+i])
		}
	}
}
