package kernel_test

import (
	"context"
	"fmt"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/kernel"
)

func Example() {
	// A name is checked before anything is built.
	_, err := kernel.Install(context.Background(), kernel.Installation{Name: "my kernel", Source: chancery.Source})
	fmt.Println(err)
	// Output: the kernel's name is "my kernel": Jupyter allows letters, digits, and . - _
}
