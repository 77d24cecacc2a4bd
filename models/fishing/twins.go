package fishing

// The plain Go twins of the kernels. Each product is rounded, as in the assembly.

func growGo(state, u []float64, dt float64) { growPathGo(state, nil, u, dt) }

func growPathGo(state, path, u []float64, dt float64) {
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
	rows := (*[stateRows * group]float64)(state)
	for t := len(u) - 1; t >= 0; t-- {
		effort, sum := float64(u[t]*dt), (*[8]float64)(sums[8*t:])
		for i, x := range (*[group]float64)(path[t*group:]) {
			lambda, crowd := rows[rowAdjoint*group+i], float64(x*rows[rowCrowding*group+i])
			sum[i&7] += float64(x * lambda * rows[rowWeight*group+i])
			rows[rowAdjoint*group+i] = lambda * (rows[rowGrowth*group+i] - effort - (crowd + crowd))
		}
	}
}

func profitGo(state, path, u, _ []float64, dt float64, p, d, c []float64, _, _, _ uintptr) {
	profitAdjointGo(state, path, u, nil, dt, p, d, c, 0, 0, 0)
}

func profitAdjointGo(state, path, u, sums []float64, dt float64, p, d, c []float64, _, _, _ uintptr) {
	rows := (*[stateRows * group]float64)(state)
	for t := len(u) - 1; t >= 0; t-- {
		step := func(values []float64) *[group]float64 { return (*[group]float64)(values[t*group:]) }
		rate, effort, price, discount, cost := u[t], float64(u[t]*dt), step(p), step(d), step(c)
		for i, x := range step(path) {
			catch := rate * x
			glut := float64(catch * discount[i])
			net := price[i] - glut
			rows[rowProfit*group+i] += float64(catch*net) - float64(rate*cost[i])
			if sums == nil {
				continue
			}
			margin, lambda, crowd := net-glut, rows[rowAdjoint*group+i], float64(x*rows[rowCrowding*group+i])
			sums[8*t+i&7] += float64((float64(x*(margin-lambda)) - cost[i]) * rows[rowWeight*group+i])
			rows[rowAdjoint*group+i] = float64(lambda*(rows[rowGrowth*group+i]-effort-(crowd+crowd))) + float64(effort*margin)
		}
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
