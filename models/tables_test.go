package models

import (
	"bytes"
	"go/ast"
	"go/constant"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/go/types/typeutil"

	"github.com/sealpost/sealpost/models/database"
)

// tableOwners lists the tables of each package. Only the owner writes a table. The packages above it may read it.
var tableOwners = map[string]string{
	"postgres":     "commit_marks",
	"storage":      "settings key_holders",
	"nodes":        "nodes",
	"throttle":     "sign_in_tries",
	"audit":        "audit_entries",
	"accounts":     "accounts",
	"apikeys":      "api_keys",
	"idempotency":  "replays",
	"ownformats":   "formats",
	"settings":     "acme_values",
	"notify":       "alert_addresses",
	"portal":       "visits",
	"auth":         "users memberships recovery_codes tokens",
	"catalogue":    "event_types published_types",
	"certificates": "certificates domains",
	"webhooks":     "webhooks webhook_revisions inboxes inbox_requests",
	"delivery":     "events event_aliases event_terms deliveries attempts attempt_times pauses webhook_stats pending_stats daily_usage erasures",
	"history":      "search_index",
	"operations":   "operations operation_steps recoveries",
	"reports":      "issuances ignored_reports",
}

// upwardReads are the exceptions: a declaration that reads a table of a higher layer, as part of one query.
var upwardReads = []string{
	"catalogue.RemoveSamplesOfAccount events", "catalogue.checkSampleEvent events",
	"delivery.findHead recoveries", "history.operationRows operations", "history.withAuditNames operations",
	"ownformats.countUses webhooks",
	"portal.selectVisits users",
	"webhooks.DeleteInboxRequestsOf attempts", "webhooks.DeleteInboxRequestsOf deliveries",
	"webhooks.DeleteOld deliveries", "webhooks.DeleteOld events", "webhooks.recordRevision events",
}

// holdingTables stop deliveries. Every query that decides whether to send includes them, so any package may read them.
var holdingTables = []string{"pauses", "operation_steps"}

// cachedTables gives the name that a function must use if it updates or deletes rows of a table that is cached.
var cachedTables = map[string]string{"accounts": "Invalidate", "api_keys": "Invalidate", "webhooks": "Stamp"}

// cachedModels are the tables of the types that Tx.Update may be given.
var cachedModels = map[string]string{"Account": "accounts", "APIKey": "api_keys", "Webhook": "webhooks"}

// uncachedWrites change only rows or columns that no cache has.
var uncachedWrites = []string{
	"accounts.insert accounts",                                                              // a new row
	"apikeys.Retime api_keys", "apikeys.SaveKeyUses api_keys", "apikeys.spendRate api_keys", // columns about use
	"webhooks.ClearLaneJobs webhooks", // before the cache is used
	"webhooks.DeleteOld webhooks",     // each use reads the row's version first
}

func TestEveryTableHasOneOwner(t *testing.T) {
	var owned []string
	for _, tables := range tableOwners {
		owned = append(owned, strings.Fields(tables)...)
	}
	slices.Sort(owned)
	if all := slices.Sorted(slices.Values(database.Tables)); !slices.Equal(owned, all) {
		t.Errorf("tableOwners has\n%v\nbut database.Tables has\n%v", owned, all)
	}
}

func TestOnlyTheOwnerWritesATable(t *testing.T) {
	for _, d := range storeDeclarations(t) {
		for _, use := range d.uses {
			if use.writes && use.owner != d.pkg {
				t.Errorf("%s writes %s; call a function of %s instead", d.name, use.table, use.owner)
			}
		}
	}
}

func TestPackagesReadOnlyTablesOfLowerLayers(t *testing.T) {
	var found []string
	for _, d := range storeDeclarations(t) {
		for _, use := range d.uses {
			if layer := slices.Index(layers, d.pkg); layer >= 0 && slices.Index(layers, use.owner) > layer && !slices.Contains(holdingTables, use.table) {
				found = append(found, d.name+" "+use.table)
			}
		}
	}
	wantExactly(t, "reads a table of a higher layer", found, "upwardReads", upwardReads)
}

func TestWritesToCachedTablesInvalidateTheCache(t *testing.T) {
	var found []string
	for _, d := range storeDeclarations(t) {
		for _, use := range d.uses {
			if required, cached := cachedTables[use.table]; cached && use.changesRows && !slices.Contains(d.identifiers, required) {
				found = append(found, d.name+" "+use.table)
			}
		}
	}
	wantExactly(t, "changes a cached table and leaves the cache as it is", found, "uncachedWrites", uncachedWrites)
}

// On PostgreSQL, a prepared SELECT * fails once a newer node has added a column.
func TestQueriesNameTheirColumns(t *testing.T) {
	for _, d := range storeDeclarations(t) {
		if d.selectsAll {
			t.Errorf("%s selects *; name the columns, or use bun's ?TableColumns", d.name)
		}
	}
}

func wantExactly(t *testing.T, fault string, found []string, listName string, allowed []string) {
	t.Helper()
	for _, entry := range slices.Compact(slices.Sorted(slices.Values(found))) {
		if !slices.Contains(allowed, entry) {
			t.Errorf("%q %s; fix that, or add it to %s", entry, fault, listName)
		}
	}
	for _, entry := range allowed {
		if !slices.Contains(found, entry) {
			t.Errorf("remove %q from %s", entry, listName)
		}
	}
}

// declaration is a function or a package-level variable of the store.
type declaration struct {
	pkg, name   string
	identifiers []string
	uses        []tableUse
	selectsAll  bool
}

type tableUse struct {
	table, owner string
	// changesRows is writes without INSERT.
	writes, changesRows bool
}

var loadStore = sync.OnceValues(func() ([]*packages.Package, error) {
	const mode = packages.NeedName | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo
	return packages.Load(&packages.Config{Mode: mode}, ".", "./internal/...")
})

func storeDeclarations(t *testing.T) (all []declaration) {
	loaded, err := loadStore()
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatal("load the store:", err)
	}
	for _, pkg := range loaded {
		for _, file := range pkg.Syntax {
			for _, decl := range file.Decls {
				switch decl := decl.(type) {
				case *ast.FuncDecl:
					all = append(all, inspect(pkg, decl.Name.Name, decl))
				case *ast.GenDecl:
					if decl.Tok == token.VAR {
						all = append(all, inspect(pkg, filepath.Base(pkg.Fset.File(decl.Pos()).Name()), decl))
					}
				}
			}
		}
	}
	return all
}

var (
	tableInSQL = regexp.MustCompile(`\b(INSERT INTO|UPDATE|DELETE FROM|FROM|JOIN)\s+(\w+)`)
	starInSQL  = regexp.MustCompile(`(^|SELECT |RETURNING )\??\w+\.\*|(SELECT|RETURNING) \*`)
)

func inspect(pkg *packages.Package, name string, node ast.Node) declaration {
	d := declaration{pkg: pkg.Name, name: pkg.Name + "." + name}
	text := func(e ast.Expr) string {
		if value := pkg.TypesInfo.Types[e].Value; value != nil && value.Kind() == constant.String {
			return constant.StringVal(value)
		}
		return ""
	}
	addSQL := func(query string) {
		d.selectsAll = d.selectsAll || starInSQL.MatchString(query)
		for _, match := range tableInSQL.FindAllStringSubmatch(query, -1) {
			verb, table := match[1], match[2]
			changesRows := verb == "UPDATE" || verb == "DELETE FROM"
			for owner, tables := range tableOwners {
				if slices.Contains(strings.Fields(tables), table) {
					d.uses = append(d.uses, tableUse{table, owner, changesRows || verb == "INSERT INTO", changesRows})
				}
			}
		}
	}
	ast.Inspect(node, func(n ast.Node) bool {
		if e, ok := n.(ast.Expr); ok {
			addSQL(text(e))
		}
		if id, ok := n.(*ast.Ident); ok {
			d.identifiers = append(d.identifiers, id.Name)
		}
		call, ok := n.(*ast.CallExpr)
		if !ok {
			return true
		}
		callee := typeutil.StaticCallee(pkg.TypesInfo, call)
		if callee == nil {
			return true
		}
		switch filepath.Base(callee.FullName()) {
		case "database.InsertRows":
			addSQL("INSERT INTO " + text(call.Args[0]))
		case "storage.Tx).Insert", "storage.Tx).Update": // a model belongs to the package that declares its type
			model := pkg.TypesInfo.TypeOf(call.Args[0]).String()
			owner, typeName, _ := strings.Cut(filepath.Base(model), ".")
			table, cached := cachedModels[typeName]
			if !cached {
				table = "the table of " + typeName
			}
			d.uses = append(d.uses, tableUse{table, owner, true, callee.Name() == "Update"})
		}
		return true
	})
	return d
}

func TestOnlyRiverjobsUsesRiversTables(t *testing.T) {
	err := filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{"riverjobs", "servertest", "systemtest", "bin"}, entry.Name()) {
			return fs.SkipDir
		}
		if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		if bytes.Contains(source, []byte("river_")) || bytes.Contains(source, []byte("/riverdriver")) {
			t.Errorf("%s uses River's tables or driver; move that to internal/riverjobs", path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
