package conformance

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"helm.sh/helm/v3/pkg/chart/loader"
	"helm.sh/helm/v3/pkg/chartutil"
	"helm.sh/helm/v3/pkg/engine"
	"helm.sh/helm/v3/pkg/lint"
	"helm.sh/helm/v3/pkg/lint/support"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/kubernetes/scheme"

	"github.com/tracecluster/tracecluster/integrations/internal/controller"
)

const chartDir = "../../../deploy/chart"

// The values that turn each part of the chart on or off.
const (
	everything = "controller: {kueueTopology: measured, volcano: true, import: {zone: topology.kubernetes.io/zone}}\nserver: {storageClass: fast}"
	dryRun     = "controller: {kueueTopology: measured, volcano: true, dryRun: true}\nserver: {databaseSecret: db, replicas: 2}"
	agentsOnly = "controller: {enabled: false}\nserver: {externalURL: 'https://clusters.example'}\nagent: {args: [--rate=10]}"
)

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

func want[V any](t *testing.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\ngot  %+v\nwant %+v", what, got, want)
	}
}

var strictDecoder = serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()

// render does what helm template does, and decodes each object strictly.
func render(t *testing.T, values string) (objects []runtime.Object) {
	t.Helper()
	chart := must(loader.Load(chartDir))
	files := must(engine.Render(chart, must(chartutil.ToRenderValues(chart, must(chartutil.ReadValues([]byte(values))),
		chartutil.ReleaseOptions{Name: "tracecluster", Namespace: "tracecluster"}, nil))))
	for _, name := range slices.Sorted(maps.Keys(files)) {
		for document := range strings.SplitSeq(files[name], "\n---\n") {
			if strings.HasSuffix(name, ".yaml") && strings.TrimSpace(document) != "" {
				object, _, err := strictDecoder.Decode([]byte(document), nil, nil)
				if err != nil {
					t.Fatalf("%s: %v in\n%s", name, err, document)
				}
				objects = append(objects, object)
			}
		}
	}
	return objects
}

func TestTheChartPassesHelmsLinter(t *testing.T) {
	for _, values := range []string{"", everything, dryRun, agentsOnly} {
		for _, message := range lint.All(chartDir, must(chartutil.ReadValues([]byte(values))), "tracecluster", true).Messages {
			if message.Severity > support.InfoSev {
				t.Errorf("with %q: %v", values, message)
			}
		}
	}
}

func podsIn(objects []runtime.Object) (pods []corev1.PodSpec) {
	for _, object := range objects {
		switch workload := object.(type) {
		case *appsv1.DaemonSet:
			pods = append(pods, workload.Spec.Template.Spec)
		case *appsv1.Deployment:
			pods = append(pods, workload.Spec.Template.Spec)
		case *appsv1.StatefulSet:
			pods = append(pods, workload.Spec.Template.Spec)
		}
	}
	return pods
}

func TestEveryPodIsUnprivilegedAndHasOnlyItsOwnToken(t *testing.T) {
	for values, tokens := range map[string]string{"": "enrolment reader admin", everything: "enrolment admin admin", dryRun: "enrolment reader admin", agentsOnly: "enrolment"} {
		var got []string
		for _, pod := range podsIn(render(t, values)) {
			container := pod.Containers[0]
			rights := container.SecurityContext
			want(t, container.Name, fmt.Sprint(*pod.SecurityContext.RunAsNonRoot, *rights.AllowPrivilegeEscalation, rights.Capabilities.Add, rights.Capabilities.Drop), "true false [] [ALL]")
			token := container.Env[slices.IndexFunc(container.Env, func(e corev1.EnvVar) bool { return e.Name == "TRACECLUSTER_TOKEN" })]
			got = append(got, strings.TrimPrefix(token.ValueFrom.SecretKeyRef.Name, "tracecluster-"))
			if container.Name == "controller" {
				want(t, "the controller's flags", controller.NewCommand().ParseFlags(container.Args), nil)
			}
		}
		want(t, "the tokens", strings.Join(got, " "), tokens)
	}
}

// rightsOf lists what the chart lets the controller do, as in "patch nodes".
func rightsOf(t *testing.T, values string) (rights []string) {
	t.Helper()
	for _, object := range render(t, values) {
		if role, ok := object.(*rbacv1.ClusterRole); ok {
			for _, rule := range role.Rules {
				for _, verb := range rule.Verbs {
					rights = append(rights, verb+" "+rule.APIGroups[0]+"/"+strings.Join(rule.Resources, ","))
				}
			}
		}
	}
	return slices.Sorted(slices.Values(rights))
}
