/** What tools leave in a folder that is otherwise empty. On S3, the empty name is a folder's own marker. */
export function isClutter(name: string): boolean {
  return /^(|lost\+found|\.DS_Store|\.gitkeep|\.keep|\.gitignore)$/.test(name);
}
