<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="enzyme_michaelis_menten" id="enzyme_michaelis_menten">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Enzyme" compartment="default_compartment" initialAmount="50" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Substrate" compartment="default_compartment" initialAmount="40" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Complex" compartment="default_compartment" initialAmount="60" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Product" compartment="default_compartment" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="Vmax_bind" value="0.9" constant="true"/>
      <parameter id="Km_enzyme" value="20" constant="true"/>
      <parameter id="Km_substrate" value="20" constant="true"/>
      <parameter id="Vmax_release" value="0.4" constant="true"/>
      <parameter id="Km_complex" value="30" constant="true"/>
      <parameter id="Vmax_cat" value="0.8" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="bind" reversible="false">
        <listOfReactants>
          <speciesReference species="Enzyme" stoichiometry="1" constant="true"/>
          <speciesReference species="Substrate" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Complex" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <ci> Vmax_bind </ci>
                    <ci> Enzyme </ci>
                  </apply>
                  <apply>
                    <plus/>
                    <ci> Km_enzyme </ci>
                    <ci> Enzyme </ci>
                  </apply>
                </apply>
                <ci> Substrate </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Km_substrate </ci>
                <ci> Substrate </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="release" reversible="false">
        <listOfReactants>
          <speciesReference species="Complex" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Enzyme" stoichiometry="1" constant="true"/>
          <speciesReference species="Substrate" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> Vmax_release </ci>
                <ci> Complex </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Km_complex </ci>
                <ci> Complex </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="catalyse" reversible="false">
        <listOfReactants>
          <speciesReference species="Complex" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Enzyme" stoichiometry="1" constant="true"/>
          <speciesReference species="Product" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> Vmax_cat </ci>
                <ci> Complex </ci>
              </apply>
              <apply>
                <plus/>
                <ci> Km_complex </ci>
                <ci> Complex </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
