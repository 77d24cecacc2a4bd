package picture_test

import (
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report"
)

func Example() {
	figure := picture.Figure{Title: "Squares", Series: []picture.Series{{X: []float64{1, 2, 3}, Y: []float64{1, 4, 9}}}}
	fmt.Println(strings.Contains(report.Chart(figure).SVG(), "<title>Squares</title>"))
	// Output: true
}
