package console

import (
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models"
)

const (
	// maxUpload is far above the limit on a logo, so that an oversized file gives a field error and the other fields are kept.
	maxUpload = 64 << 20
	// maxUploadText is for all other fields together. It leaves room for a logo as a data: URL.
	maxUploadText = 1 << 20
)

func (c *requestContext) uploading() bool {
	return strings.HasPrefix(strings.ToLower(c.r.Header.Get("Content-Type")), "multipart/form-data")
}

// parseUpload is parseForm for a form with one file. The only one is the logo.
func (c *requestContext) parseUpload() error {
	c.r.Body = http.MaxBytesReader(c.w, c.r.Body, maxUpload)
	parts, err := c.r.MultipartReader()
	if err == nil {
		c.r.PostForm, c.upload, err = readParts(parts, logo.MaxBytes+1) // the extra byte reveals an oversized file
	}
	if err != nil {
		return models.Errorf(models.Malformed, "the form is damaged, or its file is far too large")
	}
	return c.checkFormText()
}

// readParts keeps the first keep bytes of the file. Unlike ParseMultipartForm, it writes nothing to disk.
func readParts(parts *multipart.Reader, keep int64) (fields url.Values, file []byte, _ error) {
	fields = url.Values{}
	for room := int64(maxUploadText); room > 0; {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the form is truncated
			return fields, file, nil
		}
		if err != nil {
			return nil, nil, err
		}
		if part.FileName() != "" {
			file, err = io.ReadAll(io.LimitReader(part, keep))
		} else {
			var text []byte
			text, err = io.ReadAll(io.LimitReader(part, room))
			room -= int64(len(text) + len(part.FormName()) + 1)
			fields.Add(part.FormName(), string(text))
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return nil, nil, errors.New("too much text")
}
