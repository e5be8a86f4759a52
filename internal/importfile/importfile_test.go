package importfile

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

const clean = `account,name,url,secret,event_types,enabled
007,Müller & Co,https://a.example/?a=1,0012,"a.b,c.*",true
beta,,https://b.example,,,false
`

func TestAFileIsReadAsItWasSaved(t *testing.T) {
	const want = `[{"account":"007","name":"Müller \u0026 Co","url":"https://a.example/?a=1","secret":"0012","event_types":["a.b","c.*"],"enabled":true},` +
		`{"account":"beta","url":"https://b.example","enabled":false}]`
	forms := map[string]string{
		"Excel in German": "sep=;\r\nExport vom 4.3.;;\r\n\r\n Account ;Name;URL;Secret;Event Types;Enabled;\r\n" +
			"\"=\"\"007\"\"\";\"M\xfcller\n& Co\";https://a.example/?a=1 ;0012;a.b, c.*;TRUE;\r\n;;;;;;\r\nbeta;;https://b.example;;;No\r\n",
		"psql's copy":       "id,url,account,name,secret,event_types,enabled\n1,https://a.example/?a=1,007,Müller & Co,0012,\"{a.b,c.*}\",t\n2,https://b.example,beta,,\\N,,f\n",
		"psql's table":      " account | name | url | secret | event_types | enabled\n---+---+---\n 007 | Müller & Co | https://a.example/?a=1 | 0012 | {a.b,c.*} | t\n beta | | https://b.example | | | f\n(2 rows)\n",
		"mysql --batch":     "account\tname\turl\tsecret\teventTypes\tenabled\n007\tMüller & Co\thttps://a.example/?a=1\t0012\t[\"a.b\", \"c.*\"]\t1\nbeta\t\thttps://b.example\tNULL\tNULL\t0\n",
		"a column disabled": strings.NewReplacer("enabled", "Disabled", "true", "f", "false", "t").Replace(clean),
		"twice":             clean + clean,
		"JSON Lines": `{"account":"007","name":"Müller & Co","url":"https://a.example/?a=1","secret":"0012","event_types":["a.b","c.*"],"enabled":1,"id":{}}` + "\n\n" +
			`{"Account":"beta","url":"https://b.example","secret":null,"enabled":false}`,
		"a JSON array": want,
	}
	maps.Copy(forms, texttest.Saved(clean))
	for name, saved := range forms {
		file, err := Read([]byte(saved), nil)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got, _ := json.Marshal(file.Rows); string(got) != want || len(file.Problems) > 0 {
			t.Errorf("%s: got %s, %v", name, got, file.Problems)
		}
	}
}

func TestTabsFromADatabaseAndFromASpreadsheet(t *testing.T) {
	const header = "account\turl\tsecret\tdescription\tenabled\n"
	for rows, want := range map[string]string{
		// A database quotes nothing, and escapes with backslashes.
		"a\thttp://1\t\"lead\t\"Old\t0\na\thttp://2\tb\\\\s\\\\\ttwo\\nlines\tNULL\n": `"lead,"Old,false b\s\,two lines,<nil> `,
		"a\thttp://1\ts\t\"Old\t0\na\thttp://2\ts\t19\"\t1\n":                         `s,"Old,false s,19",true `,
		"a\thttp://1\ts\"\t\"Main\" hook\t0\n":                                        `s","Main" hook,false `,
		// A spreadsheet does the opposite.
		"a\thttp://1\tb\\s\t\"say \"\"hi\"\"\nC:\\new\"\t1\n": `b\s,say "hi" C:\new,true `,
		"a\thttp://1\tb\\\\s\t\t1\n":                          "line 2: secret: in a file with tabs",
	} {
		file, err := Read([]byte(header+rows), nil)
		if err != nil {
			t.Fatal(err)
		}
		var got string
		for _, row := range file.Rows {
			enabled, _ := json.Marshal(row.Enabled)
			got += fmt.Sprintf("%s,%s,%s ", row.Secret, row.Description, strings.Replace(string(enabled), "null", "<nil>", 1))
		}
		if got != want && (len(file.Problems) != 1 || !strings.HasPrefix(file.Problems[0].Message, want)) {
			t.Errorf("%q: got %s and %v, want %s", rows, got, file.Problems, want)
		}
	}
}

func TestEveryBadRowIsNamedByItsLine(t *testing.T) {
	for content, want := range map[string]string{
		"Title\naccount,url,secret,description\na,u1,s,\"two\nlines\"\na,u2,\"open\na,u3,1.23457E+15\na,u4,s,d,e\na,u1,other\na,u5,\"s\"\n": "rows 3 9; 5 a quoted value; 6 a spreadsheet has formatted; 7 5 values for 4; 8 line 3 has the same",
		"account,url,uid,event_types\na,u1,x\na,u1,y\na,u2,x\nb,u1,x\na,u1,\na,u3,z,{}\n":                                                   "rows 2 3 5; 4 same account and uid; 6 give each a uid; 7 the list is empty",
		"account,url,description\na,http://1,\"Old\na,http://2,19\"\n":                                                                      "rows 3; 2 a quoted value",
		"account,url\n1001.0,u\n1.001,u\n=\"1.001\",u\n1e5,u\n":                                                                             "rows 4 5; 2 formatted; 3 formatted",
		"# dump\n{\"account\":1.0,\"url\":\"u\"}\n{\"account\":\"1.0\",\"url\":\"u\"}":                                                      "rows 3; 1 not valid JSON; 2 formatted",
		"account,url,secret\na,u1,caf\xe9\na,https://me:x@u,s\na,https://me:y@u,s\n":                                                        "rows 3; 2 encoding; 4 same account and URL",
		"{\"account\":1,\"url\":\"u\"\n{oops}\n\n{\"account\":1,\"url\":{}}\n7\n{\"account\":1,\"url\":\"u\"}\n{":                           "rows 6; 1 never closed; 2 not valid JSON; 4 url: expected text; 5 JSON object; 7 never closed",
		"\n[\n{\"account\":1,\"url\":\"u\"},\n7,\n\n{\"enabled\":2}]":                                                                       "rows 3; 4 JSON object; 6 enabled",
	} {
		file, err := Read([]byte(content), nil)
		if err != nil {
			t.Fatalf("%q: %v", content, err)
		}
		wants, rows := strings.Split(want, "; "), "rows"
		for _, row := range file.Rows {
			rows += fmt.Sprint(" ", row.Line)
		}
		if rows != wants[0] || len(file.Problems) != len(wants)-1 {
			t.Fatalf("%q: got %s and %v", content, rows, file.Problems)
		}
		for i, problem := range file.Problems {
			if line, text, _ := strings.Cut(wants[i+1], " "); !strings.HasPrefix(problem.Message, "line "+line+":") || !strings.Contains(problem.Message, text) {
				t.Errorf("got %q, want %q", problem.Message, wants[i+1])
			}
		}
	}
}

func TestAFileThatCannotBeReadSaysWhy(t *testing.T) {
	for _, c := range []struct {
		content string
		renamed map[string]string
		want    string
	}{
		{" \n", nil, "empty"},
		{"account,url\n", nil, "no rows"},
		{"PK\x03\x04", nil, "save the sheet as CSV"},
		{"-- dump\nINSERT INTO endpoints VALUES (1);", nil, "this is SQL"},
		{"a,https://a.example\n", nil, "add a header"},
		{"customer,url\na,u\n", nil, "--column account=NAME"},
		{"account,url,URL\na,u,u\n", nil, "two columns for url"},
		{"account,url,signing_secret\na,u,s\n", nil, `--column secret="signing_secret"`},
		{`{"account":"a","url":"u","events":[],"is_active":0}`, nil, "--column enabled="},
		{"account,url,enabled,deleted_at\na,u,t,\n", nil, "--column disabled="},
		{"account,url\na,u\n", map[string]string{"secret": "key"}, "lacks the column that --column gives for secret"},
		{"account,url\na,u\n", map[string]string{"colour": "x"}, "no column \"colour\""},
		{"account,url,name,status\na,u,n,s\n", map[string]string{"enabled": "", "Description": "Name"}, "<nil>"},
	} {
		if _, err := Read([]byte(c.content), c.renamed); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%q: got %v, want %s", c.content, err, c.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(clean)
	f.Add(`[{"account":"a"}]`)
	f.Fuzz(func(t *testing.T, content string) {
		if file, err := Read([]byte(content), nil); err == nil && len(file.Rows)+len(file.Problems) == 0 {
			t.Error("there is no row, no problem and no error")
		}
	})
}
