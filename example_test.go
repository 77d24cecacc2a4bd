package chancery_test

import (
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery"
)

func Example() {
	module, _ := chancery.Source.ReadFile("go.mod")
	fmt.Println(strings.Fields(string(module))[1])
	// Output: github.com/chancery-opt/chancery
}
