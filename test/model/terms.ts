// What the rules speak of. No bytes and no part of the product: names are text, and time is in days.

export interface Profile {
  id: string;
  issuer: string;
  days: number;
  approvals?: number;
  successor?: Profile;
  revokesOld?: boolean;
  isCa?: boolean;
  takesMd5?: boolean;
  archives?: boolean;
  copiesSid?: boolean;
  admitsVendor?: boolean;
  mailsCodes?: boolean;
  isMailTrust?: boolean;
  hasLapsedIssuer?: boolean;
  /** Hosts and mailboxes lie in it, and there are no wildcards. */
  domain?: string;
  /** Every subject is one common name under this. */
  organization?: string;
}

export interface Key {
  id: string;
  type: 'ec' | 'rsa' | 'small order';
  isBarred?: boolean;
  isArchived?: boolean;
}

export interface Names {
  /** As in `CN=a,O=Example`. */
  subject: string;
  /** As in `dns:a.example.com`. */
  names: string[];
}

export interface Token {
  kind: 'token';
  id: string;
  profile: Profile;
  /** Where it is an RA. */
  roles: Profile[];
  uses: number;
  until: number;
  bound?: Names;
  /** With this key, a plain request needs no secret. */
  key?: Key;
  isWithdrawn?: boolean;
  /** Its revocation secret, if it has one. */
  secret?: 'good' | 'spent';
}

/** Begins where someone other than the holder renews a certificate. */
export interface Branch {
  /** What that someone then had a right over, as an RA. */
  reach: Certificate[];
}

export interface Certificate extends Names {
  kind: 'certificate';
  id: string;
  profile: Profile;
  key: Key;
  signs: boolean;
  purposes: string[];
  /** A copied extension. */
  sid?: string;
  from?: number;
  until: number;
  status: 'unconfirmed' | 'active' | 'on-hold' | 'revoked';
  /** Its requester has not shown yet that they can decrypt it, so it proves nothing about the key. */
  isConcealed: boolean;
  reason?: Reason;
  roles: Profile[];
  obtainedBy?: Token | External;
  /** The id of the first certificate in its line of renewals. */
  line: string;
  branch?: Branch;
  /** The token whose revocation secret it has. */
  secretOf?: Token;
  supersedes?: Certificate;
  request: Ask;
}

/** A certificate of another CA. The vendor's CA may certify only end entities in vendor.example. */
export interface External extends Names {
  kind: 'external';
  id: string;
  key: Key;
  standing: 'good' | 'expired' | 'revoked' | 'of an unknown CA';
  claimsCa?: boolean;
}

export type Requester =
  | Token
  | Certificate
  | External
  | { kind: 'secret'; of: Token }
  | { kind: 'operator' }
  | { kind: 'anonymous' };

export type Protocol = 'cmp' | 'crmf' | 'cmc' | 'pkcs10' | 'pem' | 'mailtrust';

export type Reason =
  | 'keyCompromise'
  | 'cACompromise'
  | 'aACompromise'
  | 'superseded'
  | 'cessationOfOperation'
  | 'certificateHold';

export interface Message {
  /** None for an operator. */
  protocol?: Protocol;
  by: Requester;
  /** Who nests the message in one of their own. */
  via?: Token | Certificate;
  /** With a wrong secret, or signed with another key. */
  isForged?: boolean;
  usesMd5?: boolean;
}

export interface Ask extends Message, Names {
  do: 'enroll' | 'renew';
  /** The profile in the URL. */
  address?: Profile;
  old?: Certificate;
  key: Key;
  proof: 'signature' | 'wrong signature' | 'raVerified' | 'encrypted certificate' | 'archived key';
  usage?: 'sign' | 'encrypt' | 'certify';
  purposes?: string[];
  sid?: string;
  /** A postdated request: the day on which its certificate is to begin. It asks for a year from then. */
  from?: number;
  /** What cannot go into a certificate as it is, though its meaning is plain. */
  flaw?: 'BER' | 'negative modulus' | 'extension twice' | 'validity in the past';
}

export interface Revoke extends Message {
  do: 'revoke' | 'hold' | 'release';
  target: Certificate;
  reason?: Reason;
  /** An rr gives this one's subject and key, and the target's serial number if that is another. */
  described?: Certificate;
}

export interface Waiting {
  id: string;
  ask: Ask;
  profile: Profile;
  /** Of which it holds a use. */
  token?: Token;
  /** Or else it needs approval. */
  needsCode: boolean;
  approvers: string[];
  /** In place of those asked for. */
  renamed?: Names;
  until: number;
  isClosed?: boolean;
}

export interface Approve {
  do: 'approve';
  request: Waiting;
  operator: string;
  rename?: Names;
  /** The digest that it gives: none, that of the request when it came, or the one that it has now. */
  saw?: 'the past' | 'the present';
}

export type Step =
  | Ask
  | Revoke
  | (Message & { do: 'confirm'; target: Certificate })
  | (Message & { do: 'recover'; target: Certificate })
  | (Message & { do: 'inquire'; by: Certificate })
  | { do: 'repeat'; message: Ask | Revoke }
  | Approve
  | { do: 'reject'; request: Waiting }
  | { do: 'mail code'; request: Waiting; isForged?: boolean }
  | { do: 'create token'; token: Token }
  | { do: 'withdraw'; token: Token }
  | { do: 'set roles'; target: Certificate; roles: Profile[] }
  | { do: 'lift bar'; key: Key }
  | { do: 'rekey'; issuer: string }
  | { do: 'wait'; days: number };

export interface State {
  day: number;
  profiles: Profile[];
  /** The subjects of the gateway's CAs. */
  authorities: string[];
  externals: External[];
  keys: Key[];
  tokens: Token[];
  certificates: Certificate[];
  waiting: Waiting[];
}

export type Outcome = 'done' | 'waits' | 'refused';
