package formula

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// BenchmarkRoutes compiles a problem on 100,000 routes, and one that only reads the same columns of the same tables.
func BenchmarkRoutes(b *testing.B) {
	const plants, shops = 200, 500
	var plantRows, shopRows, routeRows strings.Builder
	for p := range plants {
		fmt.Fprintf(&plantRows, "P%d,%d\n", p, 300+p)
		for s := range shops {
			fmt.Fprintf(&routeRows, "P%d,S%d,%.1f\n", p, s, 10+float64((p*7919+s*104729)%900)/10)
		}
	}
	for s := range shops {
		fmt.Fprintf(&shopRows, "S%d,%d\n", s, 50+s%100)
	}
	dir := b.TempDir()
	for name, text := range map[string]string{
		"plants": "plant,cap\n" + plantRows.String(), "shops": "shop,mean\n" + shopRows.String(), "routes": "plant,shop,cost\n" + routeRows.String(),
	} {
		if err := os.WriteFile(filepath.Join(dir, name+".csv"), []byte(text), 0o666); err != nil {
			b.Fatal(err)
		}
	}
	const tables = `
		tables.plants = { file = "plants.csv", key = "plant" }
		tables.shops = { file = "shops.csv", key = "shop" }
		tables.routes = { file = "routes.csv", key = ["plant", "shop"] }`
	for _, c := range [][2]string{
		{"reading", `minimize = "x*(routes.cost[0] + plants.cap[0] + shops.mean[0])"
			decisions.x = {}`},
		{"whole", `minimize = "dot(routes.cost, ship)"
			constraints = ["sum(ship[r] for r in routes if routes.plant[r] == p) <= plants.cap[p] for p in plants"]
			decisions.ship = { over = "routes", min = 0 }
			random.demand = { over = "shops", draw = "normal(shops.mean[i], 10)" }
			chance = [{ risk = 0.05, hold = ["sum(ship[r] for r in routes if routes.shop[r] == s) >= demand[s] for s in shops"] }]`},
	} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				testkit.Must(Parse(filepath.Join(dir, "p.toml"), c[1]+tables, Options{})).objective()
			}
		})
	}
}
