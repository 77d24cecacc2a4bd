package display_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/kernel/display"
)

func Example() {
	fmt.Println(display.Math("x^2").Data[display.MIMETypeLatex])
	// Output: $$x^2$$
}
