import static org.bouncycastle.asn1.cmc.CMCObjectIdentifiers.*;

import java.math.BigInteger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.*;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Arrays;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import org.bouncycastle.asn1.*;
import org.bouncycastle.asn1.cmc.*;
import org.bouncycastle.asn1.cms.CMSObjectIdentifiers;
import org.bouncycastle.asn1.cms.ContentInfo;
import org.bouncycastle.asn1.crmf.SubsequentMessage;
import org.bouncycastle.asn1.nist.NISTObjectIdentifiers;
import org.bouncycastle.asn1.pkcs.PKCSObjectIdentifiers;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x509.*;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.crmf.jcajce.JcaCertificateRequestMessageBuilder;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.*;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.operator.jcajce.*;
import org.bouncycastle.pkcs.PKCS10CertificationRequest;
import org.bouncycastle.pkcs.jcajce.JcaPKCS10CertificationRequestBuilder;

/** Arguments: URL, the CA's certificate, a command, a name, and what the command needs. Keys and certificates are NAME.key and NAME.crt. */
public class CmcClient {
  static final AlgorithmIdentifier SHA256 = new AlgorithmIdentifier(NISTObjectIdentifiers.id_sha256);
  static final AlgorithmIdentifier HMAC_SHA256 = new AlgorithmIdentifier(PKCSObjectIdentifiers.id_hmacWithSHA256);
  static final BodyPartID REQUEST = new BodyPartID(1);
  static String url;
  static X509CertificateHolder ca;

  public static void main(String[] args) throws Exception {
    Security.insertProviderAt(new BouncyCastleProvider(), 1);
    url = args[0];
    ca = certificate(args[1]);
    String name = args[3];
    switch (args[2]) {
      case "enroll" -> enroll(name, args[4], args[5], args.length > 6 ? certificate(args[6]) : null);
      case "authenticated" -> authenticated(name, args[4], args[5]);
      case "rekey" -> rekey(name, args[4]);
      case "challenge" -> challenge(name, args[4]);
      case "anonymous" -> anonymous(name);
      case "query" -> query(name, args[4]);
      case "revoke" -> revoke(name);
      case "nested" -> nested(name, args[4]);
      case "simple" -> simple(name, args[4]);
      default -> throw new IllegalArgumentException(args[2]);
    }
  }

  static X509CertificateHolder certificate(String name) throws Exception {
    return new X509CertificateHolder(Files.readAllBytes(Path.of(name + ".crt")));
  }

  static KeyPair newKey(String name, String algorithm) throws Exception {
    var generator = KeyPairGenerator.getInstance(algorithm);
    generator.initialize(algorithm.equals("RSA") ? 2048 : 256);
    KeyPair key = generator.generateKeyPair();
    Files.write(Path.of(name + ".key"), key.getPrivate().getEncoded());
    Files.write(Path.of(name + ".pub"), key.getPublic().getEncoded());
    return key;
  }

  static KeyPair key(String name) throws Exception {
    var publicKey = SubjectPublicKeyInfo.getInstance(Files.readAllBytes(Path.of(name + ".pub")));
    var privateKey = new PKCS8EncodedKeySpec(Files.readAllBytes(Path.of(name + ".key")));
    return new KeyPair(BouncyCastleProvider.getPublicKey(publicKey), KeyFactory.getInstance("EC").generatePrivate(privateKey));
  }

  static byte[] hmac(byte[] key, byte[] data) throws Exception {
    Mac mac = Mac.getInstance("HmacSHA256");
    mac.init(new SecretKeySpec(key, "HmacSHA256"));
    return mac.doFinal(data);
  }

  static byte[] sha256(byte[] data) throws Exception {
    return MessageDigest.getInstance("SHA-256").digest(data);
  }

  static JcaPKCS10CertificationRequestBuilder pkcs10(String name, KeyPair key) {
    return new JcaPKCS10CertificationRequestBuilder(new X500Name("CN=" + name), key.getPublic());
  }

  static TaggedRequest tagged(PKCS10CertificationRequest request) throws Exception {
    return new TaggedRequest(new TaggedCertificationRequest(REQUEST, CertificationRequest.getInstance(request.getEncoded())));
  }

  static JcaCertificateRequestMessageBuilder crmf(X500Name subject, KeyPair key) {
    var builder = new JcaCertificateRequestMessageBuilder(BigInteger.ONE);
    builder.setPublicKey(key.getPublic()).setSubject(subject);
    return builder;
  }

  static void send(CmcExchange exchange, byte[] message) throws Exception {
    exchange.accept(CmcExchange.post(url, "application/pkcs7-mime; smime-type=CMC-request", message), ca);
  }

  /** Saves the certificate for the key, if the response has one. */
  static void collect(CmcExchange exchange, String name) throws Exception {
    byte[] publicKey = Files.readAllBytes(Path.of(name + ".pub"));
    for (X509CertificateHolder candidate : exchange.response.getCertificates().getMatches(null)) {
      if (!Arrays.equals(candidate.getSubjectPublicKeyInfo().getEncoded(), publicKey)) continue;
      CmcExchange.check(candidate.isSignatureValid(new JcaContentVerifierProviderBuilder().build(ca)), "the certificate");
      Files.write(Path.of(name + ".crt"), candidate.getEncoded());
      System.out.println("issued " + candidate.getSubject());
    }
  }

  static void enroll(String name, String reference, String secret, X509CertificateHolder recipient) throws Exception {
    KeyPair key = newKey(name, "EC");
    byte[] random = CmcExchange.random(64);
    var witness = new PopLinkWitnessV2(SHA256, HMAC_SHA256, hmac(sha256(secret.getBytes()), random));
    var exchange = new CmcExchange();
    exchange.requests.add(tagged(pkcs10(name, key).addAttribute(id_cmc_popLinkWitnessV2, witness).build(CmcExchange.signerFor(key))));
    byte[] proof = hmac(sha256((secret + reference).getBytes()), new DERSequence(exchange.requests.get(0)).getEncoded());
    exchange.control(id_cmc_identification, new DERUTF8String(reference));
    exchange.control(id_cmc_identityProofV2, new IdentityProofV2(SHA256, HMAC_SHA256, proof));
    exchange.control(id_cmc_popLinkRandom, new DEROctetString(random));
    byte[] message = exchange.signed(key, null);
    send(exchange, recipient == null ? message : enveloped(message, recipient));
    collect(exchange, name);
  }

  static byte[] enveloped(byte[] signed, X509CertificateHolder holder) throws Exception {
    var recipient = new JcaX509CertificateConverter().getCertificate(holder);
    var generator = new CMSEnvelopedDataGenerator();
    if (recipient.getPublicKey().getAlgorithm().equals("RSA")) {
      generator.addRecipientInfoGenerator(new JceKeyTransRecipientInfoGenerator(recipient));
    } else {
      KeyPair own = newKey("ephemeral", "EC");
      generator.addRecipientInfoGenerator(
          new JceKeyAgreeRecipientInfoGenerator(CMSAlgorithm.ECDH_SHA256KDF, own.getPrivate(), own.getPublic(), CMSAlgorithm.AES128_WRAP)
              .addRecipient(recipient));
    }
    byte[] bare = ContentInfo.getInstance(signed).getContent().toASN1Primitive().getEncoded();
    var content = new CMSProcessableByteArray(CMSObjectIdentifiers.signedData, bare);
    return generator.generate(content, new JceCMSContentEncryptorBuilder(CMSAlgorithm.AES128_CBC).build()).getEncoded();
  }

  static void authenticated(String name, String reference, String secret) throws Exception {
    KeyPair key = newKey(name, "EC");
    char[] password = (reference + secret).toCharArray();
    var exchange = new CmcExchange();
    exchange.control(id_cmc_identification, new DERUTF8String(reference));
    exchange.requests.add(tagged(pkcs10(name, key).build(CmcExchange.signerFor(key))));
    var digests = new JcaDigestCalculatorProviderBuilder().build();
    var generator = new CMSAuthenticatedDataStreamGenerator();
    generator.addRecipientInfoGenerator(new JcePasswordRecipientInfoGenerator(CMSAlgorithm.AES128_CBC, password));
    var bytes = new java.io.ByteArrayOutputStream();
    var mac = new JceCMSMacCalculatorBuilder(PKCSObjectIdentifiers.id_hmacWithSHA256).build();
    try (var content = generator.open(id_cct_PKIData, bytes, mac, digests.get(SHA256))) {
      content.write(exchange.pkiData());
    }
    send(exchange, bytes.toByteArray());
    collect(exchange, name);

    var vouching = new CMSAuthenticatedData(exchange.firstContent(), digests);
    RecipientInformation recipient = vouching.getRecipientInfos().iterator().next();
    PKIData data = PKIData.getInstance(recipient.getContent(new JcePasswordAuthenticatedRecipient(password)));
    CmcExchange.check(Arrays.equals(vouching.getMac(), recipient.getMac()), "the MAC");
    CmcExchange.check(Arrays.equals(vouching.getContentDigest(), recipient.getContentDigest()), "the digest");
    var anchors = PublishTrustAnchors.getInstance(data.getControlSequence()[0].getAttrValues().getObjectAt(0));
    System.out.println("anchor " + Arrays.equals(anchors.getAnchorHashes()[0], sha256(ca.getEncoded())));
  }

  static void rekey(String name, String old) throws Exception {
    KeyPair key = newKey(name, "EC");
    var request = crmf(certificate(old).getSubject(), key).setProofOfPossessionSigningKeySigner(CmcExchange.signerFor(key));
    var exchange = new CmcExchange();
    exchange.requests.add(new TaggedRequest(request.build().toASN1Structure()));
    send(exchange, exchange.signed(key(old), certificate(old)));
    collect(exchange, name);
  }

  static void challenge(String name, String holder) throws Exception {
    KeyPair key = newKey(name, "RSA");
    var request = crmf(certificate(holder).getSubject(), key).setProofOfPossessionSubsequentMessage(SubsequentMessage.challengeResp);
    var first = new CmcExchange();
    first.requests.add(new TaggedRequest(request.build().toASN1Structure()));
    send(first, first.signed(key(holder), certificate(holder)));

    var challenge = EncryptedPOP.getInstance(first.value(id_cmc_encryptedPOP));
    RecipientInformation recipient = new CMSEnvelopedData(challenge.getCms()).getRecipientInfos().iterator().next();
    byte[] secret = recipient.getContent(new JceKeyTransEnvelopedRecipient(key.getPrivate()));
    CmcExchange.check(Arrays.equals(sha256(secret), challenge.getWitness()), "the witness");
    var second = new CmcExchange();
    second.requests.add(challenge.getRequest());
    second.control(id_cmc_decryptedPOP, new DecryptedPOP(REQUEST, challenge.getThePOPAlgID(), hmac(secret, challenge.getRequest().getEncoded())));
    send(second, second.signed(key(holder), certificate(holder)));
    collect(second, name);
  }

  static void anonymous(String name) throws Exception {
    KeyPair key = newKey(name, "EC");
    var exchange = new CmcExchange();
    exchange.requests.add(tagged(pkcs10(name, key).build(CmcExchange.signerFor(key))));
    send(exchange, exchange.signed(key, null));
    System.out.println(new String(PendInfo.getInstance(exchange.statusV2().getOtherStatusInfo().toASN1Primitive()).getPendToken()));
  }

  static void query(String name, String token) throws Exception {
    var exchange = new CmcExchange();
    exchange.control(id_cmc_queryPending, new DEROctetString(token.getBytes()));
    send(exchange, exchange.signed(key(name), null));
    collect(exchange, name);
  }

  static void revoke(String name) throws Exception {
    X509CertificateHolder own = certificate(name);
    var exchange = new CmcExchange();
    var reason = CRLReason.lookup(CRLReason.superseded);
    exchange.control(id_cmc_revokeRequest, new RevokeRequest(own.getIssuer(), new ASN1Integer(own.getSerialNumber()), reason, null, null, new DERUTF8String("replaced")));
    send(exchange, exchange.signed(key(name), own));
  }

  static void nested(String name, String ra) throws Exception {
    KeyPair key = newKey(name, "EC");
    var client = new CmcExchange();
    client.requests.add(tagged(pkcs10(name, key).build(CmcExchange.signerFor(key))));
    var outer = new CmcExchange();
    var message = new BodyPartID(5);
    outer.contents.add(new TaggedContentInfo(message, ContentInfo.getInstance(client.signed(key, null))));
    outer.control(id_cmc_batchRequests, new BodyPartList(message));
    outer.control(id_cmc_lraPOPWitness, new LraPopWitness(message, new DERSequence(REQUEST)));
    var template = new org.bouncycastle.asn1.crmf.CertTemplateBuilder().setSubject(new X500Name("CN=named by the RA")).build();
    outer.control(id_cmc_modCertTemplate, new ModCertTemplate(new BodyPartPath(message), new BodyPartList(REQUEST), true, template));
    send(outer, outer.signed(key(ra), certificate(ra)));
    client.accept(outer.firstContent().getEncoded(), ca);
    collect(client, name);
  }

  static void simple(String name, String secret) throws Exception {
    KeyPair key = newKey(name, "EC");
    var request = pkcs10(name, key).addAttribute(PKCSObjectIdentifiers.pkcs_9_at_challengePassword, new DERUTF8String(secret));
    byte[] response = CmcExchange.post(url, "application/pkcs10", request.build(CmcExchange.signerFor(key)).getEncoded());
    System.out.println("issued " + CmcExchange.firstIn(response).getSubject());
  }
}
