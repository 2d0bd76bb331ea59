/** Prints a line, and resolves once it has left the process, so that a batch cannot commit with its output unwritten. */
export async function printToStdout(text: string): Promise<void> {
  console.log(text);
  if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write('', resolve));
}
