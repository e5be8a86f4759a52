package models

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// unmaskedMethods return a record as it is stored, and are not for callers who may only read.
var unmaskedMethods = map[string]string{
	"needs the permission to manage, publish or administer": `Tenant.CreateWebhook Tenant.UpdateWebhook Tenant.RotateSecret Tenant.Test Tenant.QueueTest
		Tenant.PreviewWebhook Tenant.Publish Tenant.PublishWithin Tenant.Report Store.PreviewFormat Store.AuditLog Store.FindAuditEntries`,
	"masks each entry before it searches it": `Tenant.AuditLog Tenant.FindAuditEntries`,
	"returns the webhooks that it is given":  `Tenant.WithRecent`,
	"calls a masked method":                  `Tenant.Fates`,
	"returns only the actor of an entry":     `Tenant.DisabledBy`,
	"is for the jobs, and takes no caller":   `Store.LoadBatch Store.LoadLane Store.LaneWebhook Store.Compose Store.Record`,
}

func TestEveryReadOfACredentialIsMasked(t *testing.T) {
	source, err := os.ReadFile("reads.go")
	if err != nil {
		t.Fatal(err)
	}
	var exempt []string
	for _, names := range unmaskedMethods {
		exempt = append(exempt, strings.Fields(names)...)
	}
	for _, receiver := range []reflect.Type{reflect.TypeFor[*Tenant](), reflect.TypeFor[*Store]()} {
		for method := range receiver.Methods() {
			owner := receiver.Elem().Name()
			masked := strings.Contains(string(source), owner+") "+method.Name+"(")
			for result := range method.Type.Outs() {
				if holdsRecord(result, nil) && !masked && !slices.Contains(exempt, owner+"."+method.Name) {
					t.Errorf("%s.%s returns a %s: mask it in reads.go, or add it to unmaskedMethods", owner, method.Name, result)
				}
			}
		}
	}
}

// holdsRecord reports whether a value of the type can hold one that the masker changes.
func holdsRecord(kind reflect.Type, within []reflect.Type) bool {
	if slices.Contains(within, kind) {
		return false
	}
	within = append(within, kind)
	switch kind.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		return holdsRecord(kind.Elem(), within)
	case reflect.Struct:
		if new(masker).maskRecord(reflect.New(kind).Interface()) {
			return true
		}
		for field := range kind.Fields() {
			if field.IsExported() && holdsRecord(field.Type, within) {
				return true
			}
		}
	}
	return false
}
