// Package seeded runs a test on a few randomly generated cases. It is for cases that are too slow to run a hundred times in
// a property test, such as those that start a server. Name such a test TestRule…, so that make soak finds it.
package seeded

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"
)

// Run calls test with the seeds from 1 to cases, each as a subtest. With SOAK_TIME it goes on for that
// long instead, from SOAK_SEED or a random seed. SOAK_SEED alone repeats one case.
// Under -short only the first case runs.
func Run(t *testing.T, cases int, test func(t *testing.T, r *rand.Rand)) {
	t.Helper()
	first := fromEnv(t, "SOAK_SEED", func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 64) })
	length := fromEnv(t, "SOAK_TIME", time.ParseDuration)
	switch {
	case first != 0:
		cases = 1
	case length > 0:
		first = 1 + rand.Uint64N(1e12)
	case testing.Short():
		first, cases = 1, 1
	default:
		first = 1
	}
	end := time.Now().Add(length)
	for seed := first; seed < first+uint64(cases) || time.Now().Before(end); seed++ {
		passed := t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, seed))) })
		if !passed {
			t.Fatalf("repeat this case with SOAK_SEED=%d", seed)
		}
	}
}

func fromEnv[T any](t *testing.T, name string, parse func(string) (T, error)) (value T) {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return value
	}
	value, err := parse(text)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return value
}

func Pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }
