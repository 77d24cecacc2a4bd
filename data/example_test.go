package data_test

import (
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/data"
)

func Example() {
	network, _ := data.Files.ReadFile("gas12.csv")
	fmt.Println(strings.Fields(string(network))[0])
	// Output: node,parent,phi,pmin,mean,sd
}
