import java.math.BigInteger;
import java.security.*;
import java.security.cert.X509Certificate;
import java.util.Arrays;
import javax.crypto.Cipher;
import org.bouncycastle.asn1.*;
import org.bouncycastle.asn1.cmp.*;
import org.bouncycastle.asn1.cms.CMSObjectIdentifiers;
import org.bouncycastle.asn1.cms.ContentInfo;
import org.bouncycastle.asn1.crmf.*;
import org.bouncycastle.asn1.pkcs.PrivateKeyInfo;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x509.SubjectPublicKeyInfo;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.cmp.CertificateConfirmationContentBuilder;
import org.bouncycastle.cert.crmf.*;
import org.bouncycastle.cert.crmf.jcajce.*;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.*;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.operator.jcajce.*;

/** Arguments: scenario, URL, reference, secret. Prints the serial number of each certificate that it confirms. */
public class Scenarios {
  static String[] arguments;

  public static void main(String[] given) throws Exception {
    Security.addProvider(new BouncyCastleProvider());
    arguments = given;
    Scenarios.class.getDeclaredMethod(given[0]).invoke(null);
  }

  static void nested() throws Exception {
    Transaction[] clients = {begin(2), begin(2)};
    PKIBody[] answers = batch(clients,
        clients[0].build(PKIBody.TYPE_INIT_REQ, requests(signed(0, "first"))),
        clients[1].build(PKIBody.TYPE_INIT_REQ, requests(signed(0, "second"))));
    batch(clients,
        clients[0].build(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificateIn(pairs(answers[0])[0]))),
        clients[1].build(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificateIn(pairs(answers[1])[0]))));
  }

  static void challenge() throws Exception {
    KeyPair key = newKey("RSA");
    for (int pvno = 2; pvno <= 3; pvno++) {
      Transaction transaction = begin(pvno);
      PKIBody body = transaction.send(PKIBody.TYPE_INIT_REQ, requests(asking(0, "challenged-" + pvno, key)
          .setProofOfPossessionSubsequentMessage(SubsequentMessage.challengeResp)));
      // Bouncy Castle 1.72 does not know the field encryptedRand.
      ASN1Sequence fields = (ASN1Sequence) ASN1Sequence.getInstance(body.getContent()).getObjectAt(0);
      Challenge challenge = Challenge.getInstance(new DERSequence(Arrays.copyOf(fields.toArray(), 3)));
      byte[] rand = pvno == 2
          ? rsaDecrypt(key, challenge.getChallenge())
          : open(((ASN1TaggedObject) fields.getObjectAt(3)).getExplicitBaseObject(), key);
      ASN1Integer number = Challenge.Rand.getInstance(rand).getInt();
      MessageDigest owf = MessageDigest.getInstance(challenge.getOwf().getAlgorithm().getId(), "BC");
      Transaction.check(Arrays.equals(owf.digest(number.getValue().toByteArray()), challenge.getWitness()), "witness");
      body = transaction.send(PKIBody.TYPE_POPO_REP, POPODecKeyRespContent.getInstance(new DERSequence(number)));
      transaction.send(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificateIn(pairs(body)[0])));
    }
  }

  static void generation() throws Exception {
    KeyPair transport = newKey("RSA");
    for (int pvno = 2; pvno <= 3; pvno++) {
      Transaction transaction = begin(pvno);
      CertifiedKeyPair[] pairs = pairs(transaction.send(PKIBody.TYPE_INIT_REQ,
          requests(signed(0, "own-" + pvno), asking(1, "generated-" + pvno, null).addControl(encryptTo(transport)))));
      PrivateKey key = BouncyCastleProvider.getPrivateKey(privateKeyIn(pairs[1], transport));
      Signature signature = Signature.getInstance("SHA256withRSA");
      signature.initSign(key);
      byte[] signed = signature.sign();
      signature.initVerify(toJca(certificateIn(pairs[1])).getPublicKey());
      Transaction.check(signature.verify(signed), "the generated key is the certified one");
      transaction.send(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificateIn(pairs[0]), certificateIn(pairs[1])));
    }
  }

  static void version1() throws Exception {
    KeyPair key = newKey("RSA");
    Transaction transaction = begin(1);
    PKIBody body = transaction.send(PKIBody.TYPE_INIT_REQ, requests(asking(0, "of-1999", key)
        .setProofOfPossessionSubsequentMessage(SubsequentMessage.encrCert)));
    EncryptedValue value = EncryptedValue.getInstance(pairs(body)[0].getCertOrEncCert().getEncryptedCert().getValue());
    print(new EncryptedValueParser(value).readCertificateHolder(decryptor(key)));
    transaction.sessionKey = rsaDecrypt(key, value.getEncSymmKey().getBytes());
    transaction.send(PKIBody.TYPE_CONFIRM, new PKIConfirmContent());
  }

  static void archival() throws Exception {
    KeyPair key = newKey("RSA");
    KeyPair transport = newKey("RSA");
    Control archive = new JcaPKIArchiveControlBuilder(key.getPrivate(), new X500Name("CN=archived"))
        .addRecipientGenerator(new JceKeyTransRecipientInfoGenerator(caProtEncCert()))
        .build(new JceCMSContentEncryptorBuilder(CMSAlgorithm.AES128_CBC).build());
    Transaction transaction = begin(2);
    PKIBody body = transaction.send(PKIBody.TYPE_INIT_REQ, requests(asking(0, "archived", key).addControl(archive)));
    transaction.send(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificateIn(pairs(body)[0])));

    transaction = begin(2);
    body = transaction.send(PKIBody.TYPE_KEY_RECOVERY_REQ, requests(asking(0, "archived", null).addControl(encryptTo(transport))));
    Transaction.check(KeyRecRepContent.getInstance(body.getContent()).getStatus().getStatus().intValue() == PKIStatus.WAITING, "waiting");
    do {
      Thread.sleep(100);
      body = transaction.send(PKIBody.TYPE_POLL_REQ, new PollReqContent(new ASN1Integer(0)));
    } while (body.getType() == PKIBody.TYPE_POLL_REP);
    CertifiedKeyPair recovered = KeyRecRepContent.getInstance(body.getContent()).getKeyPairHist()[0];
    Transaction.check(Arrays.equals(privateKeyIn(recovered, transport).getEncoded(), key.getPrivate().getEncoded()), "recovered key");
  }

  static void passphrase() throws Exception {
    String passphrase = "correct horse battery";
    EncryptedValue encrypted = new EncryptedValueBuilder(new JceAsymmetricKeyWrapper(caProtEncCert().getPublicKey()),
        new JceCRMFEncryptorBuilder(CMSAlgorithm.AES128_CBC).build()).build(passphrase.toCharArray());
    Transaction transaction = begin(2);
    transaction.usesPbmac1 = true;
    X509CertificateHolder certificate = certificateIn(pairs(transaction.send(PKIBody.TYPE_INIT_REQ, requests(signed(0, "lost"))))[0]);
    transaction.send(PKIBody.TYPE_CERT_CONFIRM, confirmation(certificate),
        new InfoTypeAndValue(CMPObjectIdentifiers.it_revPassphrase, encrypted));
    CertTemplate details = new CertTemplateBuilder().setIssuer(certificate.getIssuer())
        .setSerialNumber(new ASN1Integer(certificate.getSerialNumber())).build();
    new Transaction(arguments[1], "hint", passphrase, 2).send(PKIBody.TYPE_REVOCATION_REQ, new RevReqContent(new RevDetails(details)));
  }

  static Transaction begin(int pvno) {
    return new Transaction(arguments[1], arguments[2], arguments[3], pvno);
  }

  static PKIBody[] batch(Transaction[] clients, PKIMessage... messages) throws Exception {
    PKIBody body = begin(2).send(PKIBody.TYPE_NESTED, new PKIMessages(messages));
    PKIMessage[] answers = PKIMessages.getInstance(body.getContent()).toPKIMessageArray();
    PKIBody[] bodies = new PKIBody[clients.length];
    for (int index = 0; index < clients.length; index++) bodies[index] = clients[index].accept(answers[index]);
    return bodies;
  }

  static X509Certificate caProtEncCert() throws Exception {
    PKIBody body = begin(2).send(PKIBody.TYPE_GEN_MSG, new GenMsgContent(new InfoTypeAndValue(CMPObjectIdentifiers.it_caProtEncCert)));
    ASN1Encodable value = GenRepContent.getInstance(body.getContent()).toInfoTypeAndValueArray()[0].getInfoValue();
    return toJca(new X509CertificateHolder(value.toASN1Primitive().getEncoded()));
  }

  static KeyPair newKey(String algorithm) throws Exception {
    KeyPairGenerator generator = KeyPairGenerator.getInstance(algorithm);
    generator.initialize(algorithm.equals("RSA") ? 2048 : 256);
    return generator.generateKeyPair();
  }

  static CertificateRequestMessageBuilder asking(int id, String name, KeyPair key) {
    return new CertificateRequestMessageBuilder(BigInteger.valueOf(id)).setSubject(new X500Name("CN=" + name))
        .setPublicKey(key == null ? null : SubjectPublicKeyInfo.getInstance(key.getPublic().getEncoded()));
  }

  static CertificateRequestMessageBuilder signed(int id, String name) throws Exception {
    KeyPair key = newKey("EC");
    return asking(id, name, key).setProofOfPossessionSigningKeySigner(new JcaContentSignerBuilder("SHA256withECDSA").build(key.getPrivate()));
  }

  static Control encryptTo(KeyPair key) {
    return new Control() {
      public ASN1ObjectIdentifier getType() {
        return CRMFObjectIdentifiers.id_regCtrl.branch("6");
      }

      public ASN1Encodable getValue() {
        return SubjectPublicKeyInfo.getInstance(key.getPublic().getEncoded());
      }
    };
  }

  static CertReqMessages requests(CertificateRequestMessageBuilder... builders) throws Exception {
    CertReqMsg[] messages = new CertReqMsg[builders.length];
    for (int index = 0; index < builders.length; index++) messages[index] = builders[index].build().toASN1Structure();
    return new CertReqMessages(messages);
  }

  static CertifiedKeyPair[] pairs(PKIBody body) {
    return Arrays.stream(CertRepMessage.getInstance(body.getContent()).getResponse()).map(response -> {
      if (response.getCertifiedKeyPair() != null) return response.getCertifiedKeyPair();
      throw new AssertionError(response.getStatus().getStatusString().getStringAtUTF8(0));
    }).toArray(CertifiedKeyPair[]::new);
  }

  static X509CertificateHolder certificateIn(CertifiedKeyPair pair) {
    return new X509CertificateHolder(pair.getCertOrEncCert().getCertificate().getX509v3PKCert());
  }

  static PrivateKeyInfo privateKeyIn(CertifiedKeyPair pair, KeyPair transport) throws Exception {
    EncryptedKey encrypted = pair.getPrivateKey();
    if (encrypted.isEncryptedValue())
      return new EncryptedValueParser(EncryptedValue.getInstance(encrypted.getValue())).readPrivateKeyInfo(decryptor(transport));
    ASN1Primitive content = ASN1Primitive.fromByteArray(open(encrypted.getValue(), transport));
    CMSSignedData signed = new CMSSignedData(new ContentInfo(CMSObjectIdentifiers.signedData, content));
    SignerInformation signer = signed.getSignerInfos().iterator().next();
    X509CertificateHolder authority = (X509CertificateHolder) signed.getCertificates().getMatches(signer.getSID()).iterator().next();
    Transaction.check(signer.verify(new JcaSimpleSignerInfoVerifierBuilder().setProvider("BC").build(authority)), "signature on the key");
    return PrivateKeyInfo.getInstance(ASN1Sequence.getInstance(signed.getSignedContent().getContent()).getObjectAt(0));
  }

  static ValueDecryptorGenerator decryptor(KeyPair key) {
    return new JceAsymmetricValueDecryptorGenerator(key.getPrivate()).setProvider("BC");
  }

  static byte[] rsaDecrypt(KeyPair key, byte[] bytes) throws Exception {
    Cipher cipher = Cipher.getInstance("RSA/ECB/PKCS1Padding");
    cipher.init(Cipher.DECRYPT_MODE, key.getPrivate());
    return cipher.doFinal(bytes);
  }

  static byte[] open(ASN1Encodable envelope, KeyPair key) throws Exception {
    return new CMSEnvelopedData(new ContentInfo(CMSObjectIdentifiers.envelopedData, envelope)).getRecipientInfos()
        .iterator().next().getContent(new JceKeyTransEnvelopedRecipient(key.getPrivate()).setProvider("BC"));
  }

  static CertConfirmContent confirmation(X509CertificateHolder... certificates) throws Exception {
    CertificateConfirmationContentBuilder builder = new CertificateConfirmationContentBuilder();
    for (int id = 0; id < certificates.length; id++) {
      builder.addAcceptedCertificate(certificates[id], BigInteger.valueOf(id));
      print(certificates[id]);
    }
    return builder.build(new JcaDigestCalculatorProviderBuilder().build()).toASN1Structure();
  }

  static X509Certificate toJca(X509CertificateHolder certificate) throws Exception {
    return new JcaX509CertificateConverter().getCertificate(certificate);
  }

  static void print(X509CertificateHolder certificate) {
    System.out.println(certificate.getSerialNumber().toString(16));
  }
}
