package broker

import (
	"crypto/tls"
	"fmt"
	"sync"
	"time"
)

const certificateReload = time.Minute

// newTLSConfig returns nil if TLS is off. It reads the files again each minute, so a renewed
// certificate needs no restart; a pair caught half written leaves the last good one in use.
func newTLSConfig(config Config) (*tls.Config, error) {
	if config.TLSCert == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(config.TLSCert, config.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("PARTNERAUTH_TLS_CERT and PARTNERAUTH_TLS_KEY: %w", err)
	}
	var mu sync.Mutex
	current, loadedAt := &certificate, time.Now()
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			mu.Lock()
			defer mu.Unlock()
			if time.Since(loadedAt) > certificateReload {
				loadedAt = time.Now()
				if renewed, err := tls.LoadX509KeyPair(config.TLSCert, config.TLSKey); err == nil {
					current = &renewed
				}
			}
			return current, nil
		},
	}, nil
}
