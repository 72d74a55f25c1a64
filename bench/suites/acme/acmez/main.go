// The acmez contender of the library suite. It reads a load (see ../load.ts) and prints its time and the chains.
package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path"
	"sync"
	"time"

	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"
)

type solver struct{ proofs sync.Map }

func (s *solver) Present(_ context.Context, c acme.Challenge) error {
	s.proofs.Store(c.Token, c.KeyAuthorization)
	return nil
}

func (s *solver) CleanUp(_ context.Context, c acme.Challenge) error {
	s.proofs.Delete(c.Token)
	return nil
}

func (s *solver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if proof, ok := s.proofs.Load(path.Base(r.URL.Path)); ok {
		io.WriteString(w, proof.(string))
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func main() {
	var load struct {
		Directory, CaBundle string
		HttpPort, AtOnce    int
		Certificates        [][]string
		Tuned               bool
	}
	must(0, json.NewDecoder(os.Stdin).Decode(&load))
	started := time.Now()

	proofs := &solver{}
	go http.Serve(must(net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", load.HttpPort))), proofs)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(load.CaBundle))
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
	client := acmez.Client{
		Client:           &acme.Client{Directory: load.Directory, HTTPClient: &http.Client{Transport: transport}},
		ChallengeSolvers: map[string]acmez.Solver{acme.ChallengeTypeHTTP01: proofs},
	}
	if load.Tuned {
		client.PollInterval = 20 * time.Millisecond
	}

	ctx := context.Background()
	account := must(client.NewAccount(ctx, acme.Account{TermsOfServiceAgreed: true, PrivateKey: newKey()}))
	chains := make([]string, len(load.Certificates))
	var done sync.WaitGroup
	slots := make(chan struct{}, load.AtOnce)
	for index, names := range load.Certificates {
		slots <- struct{}{}
		done.Add(1)
		go func() {
			defer done.Done()
			chains[index] = string(must(client.ObtainCertificateForSANs(ctx, account, newKey(), names))[0].ChainPEM)
			<-slots
		}()
	}
	done.Wait()
	ms := float64(time.Since(started).Microseconds()) / 1000
	must(0, json.NewEncoder(os.Stdout).Encode(map[string]any{"ms": ms, "result": chains}))
}
