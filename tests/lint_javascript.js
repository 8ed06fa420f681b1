// `npm run lint`: ESLint, then strict TypeScript on the same files, by their JSDoc types.
//
// `tsc` would also report on every unchecked file that a checked one imports. So the compiler is
// asked file by file: it infers what it can of the unchecked ones, and says nothing about them.

import { ESLint } from "eslint";
import ts from "typescript";

const eslint = new ESLint();
const linted = await eslint.lintFiles(".");
process.stdout.write(await (await eslint.loadFormatter()).format(linted));

const paths = linted.map(({ filePath }) => filePath);
const program = ts.createProgram(paths, {
  allowJs: true,
  checkJs: true,
  strict: true,
  noEmit: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
});
const checked = program
  .getSourceFiles()
  .filter((file) => !file.fileName.includes("/node_modules/") && file.isDeclarationFile)
  .concat(paths.flatMap((path) => program.getSourceFile(path) ?? []));
const mistakes = checked.flatMap((file) => [
  ...program.getSyntacticDiagnostics(file),
  ...program.getSemanticDiagnostics(file),
]);
process.stdout.write(ts.formatDiagnostics(mistakes, ts.createCompilerHost({})));

const found = linted.reduce((sum, { messages }) => sum + messages.length, mistakes.length);
console.log(`JavaScript: ${found} problems in ${checked.length} files`);
process.exitCode = found ? 1 : 0;
