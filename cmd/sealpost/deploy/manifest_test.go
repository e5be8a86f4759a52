// Package deploy_test checks the deployment files in docs: the Kubernetes manifests, the alert rules and the Grafana
// dashboard.
package deploy_test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const (
	repository = "../../../"
	guideFile  = repository + "docs/guides/kubernetes.md"

	sqlite     = "sqlite.yml"
	postgresql = "postgresql.yml"
)

// object has the fields that these tests read, of every kind of object. TestAPIServerAcceptsTheManifests checks the rest.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		Replicas         int
		Strategy         struct{ Type string }
		ProgressDeadline int `yaml:"progressDeadlineSeconds"`
		Selector         selector
		Template         struct {
			Metadata struct{ Labels map[string]string }
			Spec     podSpec
		}
		AccessModes []string `yaml:"accessModes"`
		Ports       []struct {
			TargetPort string `yaml:"targetPort"`
		}
	}
}

// selector is a Service's plain labels, or the matchLabels of any other object.
type selector struct {
	MatchLabels map[string]string `yaml:"matchLabels"`
	Plain       map[string]string `yaml:",inline"`
}

type podSpec struct {
	GracePeriod     int `yaml:"terminationGracePeriodSeconds"`
	SecurityContext struct {
		RunAsUser int `yaml:"runAsUser"`
		FSGroup   int `yaml:"fsGroup"`
	} `yaml:"securityContext"`
	Spread []struct {
		Selector selector `yaml:"labelSelector"`
	} `yaml:"topologySpreadConstraints"`
	Containers []container
	Volumes    []volume
}

type container struct {
	Args  []string
	Env   []struct{ Name, Value string }
	Ports []struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	Startup   probe `yaml:"startupProbe"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
	Lifecycle struct {
		PreStop struct{ Sleep struct{ Seconds int } } `yaml:"preStop"`
	}
	SecurityContext struct {
		ReadOnlyRoot bool `yaml:"readOnlyRootFilesystem"`
	} `yaml:"securityContext"`
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

type probe struct {
	HTTPGet  struct{ Path, Port string } `yaml:"httpGet"`
	Period   int                         `yaml:"periodSeconds"`
	Timeout  int                         `yaml:"timeoutSeconds"`
	Failures int                         `yaml:"failureThreshold"`
}

type volume struct {
	Name  string
	Claim *struct {
		Name string `yaml:"claimName"`
	} `yaml:"persistentVolumeClaim"`
	Secret *struct {
		Name  string `yaml:"secretName"`
		Mode  int    `yaml:"defaultMode"`
		Items []struct{ Key, Path string }
	}
}

// manifest is the objects of one file.
type manifest struct {
	file   string
	byKind map[string]object
}

func manifestText(t *testing.T, file string) string {
	t.Helper()
	return ReadFile(t, repository+"docs/kubernetes/"+file)
}

func parseManifest(t *testing.T, file, text string) manifest {
	t.Helper()
	m := manifest{file: file, byKind: map[string]object{}}
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			return m
		}
		Must(t, err)
		m.byKind[o.Kind] = o
	}
}

func (m manifest) pod() podSpec { return m.byKind["Deployment"].Spec.Template.Spec }

func (m manifest) container() container { return m.pod().Containers[0] }

func (m manifest) env(name string) string {
	for _, variable := range m.container().Env {
		if variable.Name == name {
			return variable.Value
		}
	}
	return ""
}

// findings collects what a check finds, so that a test can also show that the check fails on a wrong file.
type findings []string

func (f *findings) need(ok bool, format string, args ...any) {
	if !ok {
		*f = append(*f, fmt.Sprintf(format, args...))
	}
}

func (f findings) String() string { return strings.Join(f, "\n") }

// edited returns the text with the first match of old replaced.
func edited(t *testing.T, text, old, replacement string) string {
	t.Helper()
	Contains(t, text, old)
	return strings.Replace(text, old, replacement, 1)
}

func TestManifestsAreConsistent(t *testing.T) {
	t.Parallel()
	for _, file := range []string{sqlite, postgresql} {
		if found := checkManifest(t, file, manifestText(t, file)); len(found) > 0 {
			t.Errorf("%s:\n%s", file, found)
		}
	}
}

func TestAWrongManifestFails(t *testing.T) {
	t.Parallel()
	const label = "app.kubernetes.io/name: "
	for _, c := range []struct{ file, old, replacement, want string }{
		{sqlite, "selector:\n    " + label, "selector:\n    " + label + "x", "the Service does not select"},
		{postgresql, "Allow\n  selector:\n    matchLabels:\n      " + label, "Allow\n  selector:\n    matchLabels:\n      " + label + "x", "the PodDisruptionBudget does not select"},
		{postgresql, "              " + label, "              " + label + "x", "a spread constraint does not select"},
		{sqlite, "containerPort: 8080", "containerPort: 80", "does not listen on"},
		{sqlite, `":8080"`, "127.0.0.1:8080", "does not listen on"},
		{sqlite, "targetPort: http", "targetPort: web", `port "web"`},
		{sqlite, "/readyz, port: http", "/readyz, port: web", `port "web"`},
		{sqlite, "path: /healthz", "path: /readyz", "must not depend on the database"},
		{sqlite, "path: /readyz", "path: /healthz", "does not check the database"},
		{sqlite, "GracePeriodSeconds: 70", "GracePeriodSeconds: 60", "grace period"},
		{sqlite, "sleep: {seconds: 5}", "sleep: {seconds: 20}", "grace period"},
		{sqlite, "sleep: {seconds: 5}", "exec: {command: [sleep, '5']}", "preStop"},
		{sqlite, "timeoutSeconds: 4", "timeoutSeconds: 1", "readiness probe"},
		{postgresql, "DeadlineSeconds: 3900", "DeadlineSeconds: 600", "progress deadline"},
		{sqlite, "runAsUser: 65532", "runAsUser: 1000", "the image's user"},
		{sqlite, "readOnlyRootFilesystem: true", "readOnlyRootFilesystem: false", "root file system"},
		{postgresql, "defaultMode: 0440", "defaultMode: 0400", "cannot read"},
		{postgresql, "fsGroup: 65532", "", "cannot read"},
		{postgresql, "key: pgpass", "key: password", "the guide creates"},
		{sqlite, "secretName: sealpost", "secretName: other", "the guide creates"},
		{sqlite, "claimName: sealpost", "claimName: other", "no claim"},
		{sqlite, "replicas: 1", "replicas: 2", "two pods"},
		{sqlite, "type: Recreate", "type: RollingUpdate", "two pods"},
		{sqlite, "[ReadWriteOncePod]", "[ReadWriteOnce]", "two pods"},
	} {
		Contains(t, checkManifest(t, c.file, edited(t, manifestText(t, c.file), c.old, c.replacement)).String(), c.want)
	}
}

func checkManifest(t *testing.T, file, text string) (f findings) {
	m := parseManifest(t, file, text)
	checkSelectors(&f, m)
	checkPorts(&f, m)
	checkProbes(&f, m.container())
	checkTimeouts(t, &f, m)
	checkVolumes(t, &f, m)
	user := m.pod().SecurityContext.RunAsUser
	f.need(strings.Contains(ReadFile(t, repository+"Dockerfile"), fmt.Sprintf("USER %d:", user)), "%d is not the image's user", user)
	f.need(m.container().SecurityContext.ReadOnlyRoot, "the root file system is writable")
	return f
}

func checkSelectors(f *findings, m manifest) {
	labels := m.byKind["Deployment"].Spec.Template.Metadata.Labels
	f.need(maps.Equal(m.byKind["Service"].Spec.Selector.Plain, labels), "the Service does not select the pods")
	if budget, found := m.byKind["PodDisruptionBudget"]; found {
		f.need(maps.Equal(budget.Spec.Selector.MatchLabels, labels), "the PodDisruptionBudget does not select the pods")
	}
	for _, spread := range m.pod().Spread {
		f.need(maps.Equal(spread.Selector.MatchLabels, labels), "a spread constraint does not select the pods")
	}
}

func checkPorts(f *findings, m manifest) {
	c := m.container()
	port := c.Ports[0]
	f.need(m.env("SEALPOST_LISTEN") == fmt.Sprint(":", port.Number), "Sealpost does not listen on port %d of the pod's address", port.Number)
	for _, name := range []string{c.Startup.HTTPGet.Port, c.Liveness.HTTPGet.Port, c.Readiness.HTTPGet.Port, m.byKind["Service"].Spec.Ports[0].TargetPort} {
		f.need(name == port.Name, "the container has no port %q", name)
	}
}

func checkProbes(f *findings, c container) {
	f.need(c.Startup.HTTPGet.Path == "/healthz" && c.Liveness.HTTPGet.Path == "/healthz", "a probe that restarts the pod must not depend on the database")
	f.need(c.Readiness.HTTPGet.Path == "/readyz", "the readiness probe does not check the database")
}

func checkTimeouts(t *testing.T, f *findings, m manifest) {
	c := m.container()
	pause := c.Lifecycle.PreStop.Sleep.Seconds
	f.need(pause > 0, "preStop must be Kubernetes' own sleep, because the image has no other program")
	longestStop := pause + secondsInSource(t, "cmd/sealpost", "drainTimeout") + secondsInSource(t, "jobs", "abortTimeout")
	f.need(m.pod().GracePeriod > longestStop, "the grace period must be over %d s", longestStop)
	longestCheck := secondsInSource(t, "models/internal/storage", "readyTimeout")
	f.need(c.Readiness.Timeout > longestCheck, "the readiness probe must wait for over %d s", longestCheck)
	longestStart := c.Startup.Period * c.Startup.Failures
	f.need(m.byKind["Deployment"].Spec.ProgressDeadline > longestStart, "the progress deadline must be over %d s", longestStart)
}

// secondsInSource reads a timeout that a package does not export.
func secondsInSource(t *testing.T, folder, name string) int {
	t.Helper()
	definition := regexp.MustCompile(`\b` + name + ` += (?:testmode\.Timeout\()?(\d+) \* time\.Second\)?\n`)
	paths, err := filepath.Glob(repository + folder + "/*.go")
	Must(t, err)
	for _, path := range paths {
		if match := definition.FindStringSubmatch(ReadFile(t, path)); match != nil {
			seconds, err := strconv.Atoi(match[1])
			Must(t, err)
			return seconds
		}
	}
	t.Fatalf("%s does not define %s as a number of seconds", folder, name)
	return 0
}

func checkVolumes(t *testing.T, f *findings, m manifest) {
	for _, v := range m.pod().Volumes {
		if v.Claim != nil {
			claim, deployment := m.byKind["PersistentVolumeClaim"], m.byKind["Deployment"].Spec
			f.need(v.Claim.Name == claim.Metadata.Name, "there is no claim %q", v.Claim.Name)
			exclusive := slices.Equal(claim.Spec.AccessModes, []string{"ReadWriteOncePod"})
			f.need(exclusive && deployment.Replicas == 1 && deployment.Strategy.Type == "Recreate", "two pods may want the volume at once")
		}
		if v.Secret != nil {
			const groupRead = 0o040
			f.need(m.pod().SecurityContext.FSGroup != 0 && v.Secret.Mode&groupRead != 0, "Sealpost cannot read the secret's files, which belong to root")
			command := "kubectl --namespace sealpost create secret generic " + v.Secret.Name
			for _, item := range v.Secret.Items {
				command += " --from-file=" + item.Key
			}
			f.need(strings.Contains(guideCommands(t, m.file), command+"\n"), "the guide creates another secret than: %s", command)
		}
	}
}

var shellBlock = regexp.MustCompile("(?s)(<!-- test: skip: needs a cluster -->\n)?```sh\n(.*?)```")

// guideCommands returns the guide's commands for one manifest, except those that need running pods.
func guideCommands(t *testing.T, file string) string {
	t.Helper()
	other := map[string]string{sqlite: postgresql, postgresql: sqlite}[file]
	var script strings.Builder
	for section := range strings.SplitSeq(ReadFile(t, guideFile), "\n##") {
		if strings.Contains(section, "--filename "+other) {
			continue
		}
		for _, block := range shellBlock.FindAllStringSubmatch(section, -1) {
			if block[1] == "" {
				script.WriteString(block[2])
			}
		}
	}
	return script.String()
}
