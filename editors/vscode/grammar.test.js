// Runs the grammar through the tokenizer that VS Code uses.
const assert = require("node:assert");
const fs = require("node:fs");
const path = require("node:path");
const test = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const models = path.join(__dirname, "..", "..", "models");
const file = path.join(__dirname, "syntaxes", "epika.tmLanguage.json");
const grammar = new textmate.Registry({
  onigLib: oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"))).then(() => oniguruma),
  loadGrammar: async () => textmate.parseRawGrammar(fs.readFileSync(file, "utf8"), file),
}).loadGrammar("source.epika");

/** Lists each piece of the text that is not blank, with its innermost scope. */
async function pieces(text) {
  const found = [];
  let stack = textmate.INITIAL;
  for (const line of text.split("\n")) {
    const result = (await grammar).tokenizeLine(line, stack);
    stack = result.ruleStack;
    found.push(...result.tokens.map((each) => [line.slice(each.startIndex, each.endIndex), each.scopes.at(-1)]));
  }
  return found.filter(([piece]) => piece.trim());
}

test("the parts of a rule", async () => {
  const text = "%var: total 1e-3 /* a /* b */\n c */ 'x' P(x{s/i}) -met- P() chance exp([T]) * atβ // why";
  const scopes = Object.fromEntries(await pieces(text));
  const expected = {
    "%var:": "storage", total: "variable", "1e-3": "constant.numeric", " c ": "comment.block", "'x'": "entity.name.section",
    P: "entity.name.type", x: "entity.other", "-met-": "entity.name.tag", chance: "keyword.control", exp: "support",
    "[T]": "constant.language", atβ: "variable", "// why": "comment.line",
  };
  for (const [piece, scope] of Object.entries(expected)) assert.ok(scopes[piece]?.startsWith(scope), piece);
});

for (const name of fs.readdirSync(models).filter((each) => each.endsWith(".epi"))) {
  test(`every character of ${name} is known`, async () => {
    const found = await pieces(fs.readFileSync(path.join(models, name), "utf8"));
    assert.deepEqual(found.filter(([, scope]) => scope === "source.epika"), []);
  });
}
