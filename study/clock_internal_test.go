package study

import (
	"testing"
	"time"

	"github.com/chancery-opt/chancery/solver"
)

func TestSolvesShareOneTimeLimit(t *testing.T) {
	c := clock{limit: 9 * time.Second}
	c.expect(3)
	for _, solve := range []struct{ share, takes time.Duration }{{3, 1}, {4, 4}, {4, 4}} {
		if share := c.share(); share != solve.share*time.Second || c.spent() {
			t.Fatal(share)
		}
		c.charge(&solver.Result{Seconds: float64(solve.takes), Epochs: 2}, false)
	}
	var all solver.Result
	c.stamp(&all)
	if !c.spent() || c.share() != time.Millisecond || all.Seconds != 9 || all.Epochs != 6 {
		t.Fatal(all)
	}
}
