// The lines of a file such as .gitignore. GNU tar reads them more simply than the programs that they are meant for.
import { basename } from 'node:path';
import { reasonOf } from '../../shared/system/errors.js';
import { compile, longestPlainText, matchesTokens } from '../../shared/text/wildcards.js';
import { PosixRegex } from '../renaming/posix-regex.js';
import { cString } from '../system/file-calls.js';

/** A name that a folder's rules are asked about. */
export interface Candidate {
  /** The source's name as typed, followed by the names that lead down to the file. */
  typed: string;
  /** The path from the folder that has the rules. */
  relative: string;
  isFolder: () => boolean;
}

export interface IgnoreRule {
  /** Set for a rule that takes back an earlier one. */
  keeps?: boolean;
  matches: (candidate: Candidate) => boolean;
}

type OnUnusable = (reason: string) => void;
type Matcher = IgnoreRule['matches'];

/** The three spellings that GNU tar tries. */
function spellings({ typed }: Candidate): string[] {
  return [basename(typed), typed, typed.replace(/^(\.\/)+/, '')];
}

function globTest(pattern: string, passesSlashes = false): (name: string) => boolean {
  const tokens = compile(pattern);
  const plainText = longestPlainText(tokens);
  return (name) => name.includes(plainText) && matchesTokens(tokens, [...name], { orFolder: false, passesSlashes });
}

function glob(pattern: string): Matcher {
  const test = globTest(pattern);
  // Most patterns have no slash, and so can match only the last component.
  if (!pattern.includes('/')) return ({ typed }) => test(typed.slice(typed.lastIndexOf('/') + 1));
  return (candidate) => spellings(candidate).some(test);
}

function regex(source: string, onUnusable: OnUnusable): Matcher {
  // GNU tar takes an expression without these signs for a whole name.
  if (!/[.{}()?*[]/.test(source)) return (candidate) => spellings(candidate).includes(source);
  try {
    const compiled = new PosixRegex(source, { extended: true, ignoreCase: false });
    const test = (name: string): boolean => compiled.find(cString(name), 0) !== undefined;
    // A match that lies only in the folders above would leave out every file.
    return (candidate) => [basename(candidate.typed), candidate.relative].some(test) && spellings(candidate).some(test);
  } catch (error) {
    onUnusable(reasonOf(error));
    return () => false;
  }
}

/** Follows git. GNU tar knows no `!`, and so leaves out files that git tracks. */
function gitException(pattern: string): Matcher {
  const bare = pattern.replace(/\/$/, '');
  const path = bare.replace(/^\//, '');
  const forms = [path, path.replace(/(?<=^|\/)\*\*\//g, '')].map((form) => globTest(form, form.includes('**')));
  return ({ relative, isFolder }) => {
    const name = bare.includes('/') ? relative : basename(relative);
    return forms.some((test) => test(name)) && (bare === pattern || isFolder());
  };
}

function plainRule(line: string): IgnoreRule {
  return { matches: glob(line) };
}

function gitRule(line: string): IgnoreRule {
  return line.startsWith('!') ? { keeps: true, matches: gitException(line.slice(1)) } : plainRule(line);
}

function bazaarRule(line: string, onUnusable: OnUnusable): IgnoreRule {
  const [, marks, pattern = ''] = /^(!{0,2})(.*)$/s.exec(line) ?? [];
  const matches = pattern.startsWith('RE:') ? regex(pattern.slice('RE:'.length), onUnusable) : glob(pattern);
  return { keeps: marks === '!', matches };
}

function mercurialRules(lines: string[], onUnusable: OnUnusable): IgnoreRule[] {
  const rules: IgnoreRule[] = [];
  let isGlob = false;
  for (const line of lines) {
    const syntax = /^syntax:\s*(.*)$/s.exec(line)?.[1];
    const pattern = line.replace(/\/$/, '');
    if (syntax === undefined) rules.push({ matches: isGlob ? glob(pattern) : regex(pattern, onUnusable) });
    else if (syntax === 'glob' || syntax === 'regexp') isGlob = syntax === 'glob';
  }
  return rules;
}

/** The file's name decides its syntax. Of the rules that match a name, the last counts. */
export function parseIgnoreRules(fileName: string, text: string, onUnusable: OnUnusable): IgnoreRule[] {
  if (fileName === '.cvsignore') return text.split(/\s+/).filter(Boolean).map(plainRule);
  // Trimming also removes a byte order mark.
  const trimmed = text.split(/[\r\n]/).map((line) => line.trim());
  const lines = trimmed.filter((line) => line !== '' && !line.startsWith('#'));
  if (fileName === '.hgignore') return mercurialRules(lines, onUnusable);
  if (fileName === '.bzrignore') return lines.map((line) => bazaarRule(line, onUnusable));
  return lines.map(fileName === '.gitignore' ? gitRule : plainRule);
}
