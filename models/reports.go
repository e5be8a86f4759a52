package models

import "github.com/sealpost/sealpost/models/internal/reports"

// The types of package reports, which documents them.
type (
	ExpireTask  = reports.ExpireTask
	ReportInput = reports.ReportInput
	Reported    = reports.Reported
)
