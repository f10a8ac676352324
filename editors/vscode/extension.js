// Starts `epika lsp`, and starts it again when its path changes.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

async function start(watcher) {
  await deactivate();
  const command = vscode.workspace.getConfiguration("epika").get("path") || "epika";
  client = new LanguageClient("epika", "Epika", { command, args: ["lsp"] }, {
    documentSelector: ["file", "untitled"].map((scheme) => ({ scheme, language: "epika" })),
    synchronize: { fileEvents: watcher },
  });
  try {
    await client.start();
  } catch {
    const message = `Cannot start "${command} lsp". Install Epika with its extra lsp, or give its path in the settings.`;
    vscode.window.showErrorMessage(message, "Open the settings").then((chosen) => {
      if (chosen) vscode.commands.executeCommand("workbench.action.openSettings", "epika.path");
    });
  }
}

function activate(context) {
  const watcher = vscode.workspace.createFileSystemWatcher("**/*.{epi,ka,csv,tsv,txt,xlsx}");
  context.subscriptions.push(
    watcher,
    vscode.commands.registerCommand("epika.restart", () => start(watcher)),
    vscode.workspace.onDidChangeConfiguration((change) => {
      if (change.affectsConfiguration("epika.path")) start(watcher);
    }),
  );
  return start(watcher);
}

async function deactivate() {
  if (client?.isRunning()) await client.stop();
}

module.exports = { activate, deactivate };
