package models

import "github.com/sealpost/sealpost/models/internal/certificates"

// The types of package certificates, which documents them.
type (
	CertState   = certificates.CertState
	Certificate = certificates.Certificate
)

// The constants of package certificates, which documents them.
const (
	ExpirySweep   = certificates.ExpirySweep
	CertPending   = certificates.CertPending
	CertActive    = certificates.CertActive
	CertExpiring  = certificates.CertExpiring
	CertExpired   = certificates.CertExpired
	CertFailed    = certificates.CertFailed
	CertCancelled = certificates.CertCancelled
	CertRevoked   = certificates.CertRevoked
	CertRetired   = certificates.CertRetired
)

// The variables of package certificates, which documents them.
var (
	ReportKinds = certificates.ReportKinds
)
