package brokertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// PKI is one certificate for 127.0.0.1, which is its own authority and serves both ends.
type PKI struct {
	// Server demands the certificate of its clients.
	Server, Client *tls.Config
	// File holds the certificate and its key, as PEM.
	File string
}

// NewPKI makes a new one.
func NewPKI(t *testing.T) PKI {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	certificate, errCreate := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, errKey := x509.MarshalPKCS8PrivateKey(key)
	text := slices.Concat(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	file := filepath.Join(t.TempDir(), "test.pem")
	if err := errors.Join(errCreate, errKey, os.WriteFile(file, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	own, roots := []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}, x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return PKI{
		Server: &tls.Config{Certificates: own, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert},
		Client: &tls.Config{Certificates: own, RootCAs: roots},
		File:   file,
	}
}
