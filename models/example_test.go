package models_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/models"
)

func Example() {
	model, err := models.Load("fishing", models.Options{Set: map[string]string{"n": "1000"}})
	if err != nil {
		panic(err)
	}
	fmt.Println(model.Spec().Decisions[0].Size, "decisions")
	// Output: 1000 decisions
}
