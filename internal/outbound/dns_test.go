package outbound

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

var loopback = Guard{Allow: prefixes("127.0.0.0/8", "::1/128")}

// Codes of a nameServer, beside those of DNS.
const noResponse dnsmessage.RCode = 99

// nameServer is a resolver on loopback. Every name has the addresses, in that order.
type nameServer struct {
	forNames, forRoot dnsmessage.RCode
	addresses         []string
}

func (s nameServer) start(t *testing.T) *net.Resolver {
	conn, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			if response := s.response(packet[:n]); response != nil {
				_, _ = conn.WriteTo(response, from)
			}
		}
	}()
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "udp", conn.LocalAddr().String())
	}}
}

func (s nameServer) response(query []byte) []byte {
	var m dnsmessage.Message
	if m.Unpack(query) != nil {
		return nil
	}
	question := m.Questions[0]
	m.Response, m.RecursionAvailable, m.RCode = true, true, s.forNames
	if question.Name.String() == "." {
		m.RCode = s.forRoot
	}
	if m.RCode == noResponse {
		return nil
	}
	for _, text := range s.addresses {
		if question.Type == dnsmessage.TypeA {
			m.Answers = append(m.Answers, dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
				Body:   &dnsmessage.AResource{A: netip.MustParseAddr(text).As4()},
			})
		}
	}
	packed, _ := m.Pack()
	return packed
}

func TestResolverIsOursOnlyWhenItAnswersNothing(t *testing.T) {
	for name, c := range map[string]struct {
		server nameServer
		want   ownfailure.Cause
	}{
		"the resolver is silent":            {nameServer{forNames: noResponse, forRoot: noResponse}, ownfailure.Resolver},
		"the owner's servers are silent":    {nameServer{forNames: noResponse}, ""},
		"the owner's servers fail":          {nameServer{forNames: dnsmessage.RCodeServerFailure}, ""},
		"the name is unknown":               {nameServer{forNames: dnsmessage.RCodeNameError, forRoot: noResponse}, ""},
		"the resolver knows only its names": {nameServer{forNames: dnsmessage.RCodeRefused, forRoot: dnsmessage.RCodeRefused}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := New(Config{Resolver: c.server.start(t)})
			_, err := client.Post(t.Context(), Request{URL: "http://receiver.test./", Header: http.Header{}, Timeout: time.Second})
			if err == nil || err.Own != c.want {
				t.Errorf("got %+v, want the cause %q", err, c.want)
			}
		})
	}
}
